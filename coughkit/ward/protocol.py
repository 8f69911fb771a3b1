"""All that a device and the server say to each other. No field can hold audio."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

REPORTS_PATH = "/api/v1/reports"
TOKEN_PATTERN = r"([0-9a-f]{12})\.[\w-]{43}"  # the device's lasting id, then the secret
LOWEST_SCORE = 0.1  # devices send every candidate from here up; the server picks among them
MAX_BODY_BYTES = 1 << 20
MAX_BATCHES = 100
MAX_BATCH_S = 600
MAX_BATCH_COUGHS = 10_000
MAX_MODEL_NAME = 64
CLOCK_TOLERANCE_MS = 60_000
LOOPBACK = ("localhost", "127.0.0.1", "::1")

Milliseconds = Annotated[int, Field(ge=0, le=1 << 43)]
Score = Annotated[float, Field(ge=0, le=1)]


class Body(BaseModel):
    """JSON of the API. The docstrings of its fields describe them in the OpenAPI document."""

    model_config = ConfigDict(use_attribute_docstrings=True)


class _Message(Body):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Candidate(_Message):
    """A possible cough. The server counts it if its score reaches the threshold."""

    at_ms: Milliseconds
    """Its onset, from the start of the stream."""
    score: Score
    """The model's probability."""


class Batch(_Message):
    """A stretch of a stream that was listened to, and all that was found in it."""

    stream: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")]
    """Names one unbroken run of audio. Each millisecond of a stream is stored only once."""
    origin_ms: Milliseconds
    """When the stream began, since 1970 in UTC."""
    by_device_clock: bool
    """Whether origin_ms is on the same clock as the report's clock_ms, and shares its error."""
    from_ms: Milliseconds
    """The start of the stretch, from the start of the stream."""
    to_ms: Milliseconds
    """Its end, which is not part of it; at most ten minutes later."""
    threshold: Score
    """The device's own threshold, used when the server is given none."""
    candidates: Annotated[list[Candidate], Field(max_length=MAX_BATCH_COUGHS, fail_fast=True)]
    model: (
        Annotated[str, Field(pattern=r"^[^\x00-\x1f\x7f]+$", max_length=MAX_MODEL_NAME)] | None
    ) = None
    """The name of the model that counted, for the exports."""

    @model_validator(mode="after")
    def _holds_its_candidates(self) -> Self:
        if not 0 < self.to_ms - self.from_ms <= MAX_BATCH_S * 1000:
            raise ValueError(f"to_ms must follow from_ms, by at most {MAX_BATCH_S} s")
        if not all(self.from_ms <= cough.at_ms < self.to_ms for cough in self.candidates):
            raise ValueError("every candidate must lie between from_ms and to_ms")
        return self


class Status(_Message):
    """The state of the device as it sends."""

    battery_percent: Annotated[float, Field(ge=0, le=100)] | None = None
    """Null where there is no battery."""
    plugged_in: bool | None = None
    free_disk_bytes: Annotated[int, Field(ge=0, le=1 << 62)] | None = None


class Report(_Message):
    """One request from a device. With no batches it only says that the device is alive."""

    clock_ms: Milliseconds
    """The device's clock as it sends, since 1970 in UTC."""
    status: Status
    batches: Annotated[list[Batch], Field(max_length=MAX_BATCHES, fail_fast=True)]


class Stay(Body):
    """What a device is told of the stay in its bed. It never learns the patient's code."""

    id: int
    start_ms: int
    """Since 1970 in UTC; 0 for a bed's first patient."""
    model: str | None
    """The last to have counted this patient before this report, if that is known."""


class Receipt(Body):
    """The report is safely stored, and the device may forget it."""

    stored_ms: int
    """Time that was new, and now counts for a patient."""
    repeated_ms: int
    """Time that had been received before."""
    overlapping_ms: int
    """Time that was dropped, since the patient already has counts for it from another stream."""
    unassigned_ms: int
    """Time that counts for no patient, since the bed was empty or its patient is deleted."""
    clock_error_ms: int
    """How far the device's clock is ahead of the server's."""
    earlier_ms: int = 0
    """Time that belongs to a patient who has since left the bed."""
    unnamed_ms: int = 0
    """Time that belongs to the stand-in code of a bed that was added with no patient."""
    bed: str | None = None
    """The name of the device's bed."""
    stay: Stay | None = None
    """Null while the bed is empty."""


class Problem(Body):
    """Why a request was refused."""

    detail: str
