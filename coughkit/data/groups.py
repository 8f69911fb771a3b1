"""Things that are joined, directly or through others (union-find)."""

from collections.abc import Iterable
from typing import Generic, TypeVar

Member = TypeVar("Member", int, str)


class Groups(Generic[Member]):
    """Anything that has not been joined is a group of one."""

    def __init__(self, links: Iterable[tuple[Member, Member]] = ()) -> None:
        self._parent: dict[Member, Member] = {}
        for link in links:
            self.join(*link)

    def leader(self, member: Member) -> Member:
        """The least member of its group."""
        parent = self._parent
        while parent.setdefault(member, member) != member:
            parent[member] = parent[parent[member]]
            member = parent[member]
        return member

    def join(self, one: Member, other: Member) -> None:
        """Make one group of theirs."""
        first, second = sorted((self.leader(one), self.leader(other)))
        self._parent[second] = first
