"""Which headline and sections a run's report has for each kind of task."""

from collections.abc import Callable
from typing import NamedTuple

from coughkit.formats.run import TaskMetrics
from coughkit.report.classes import class_sections, classification_headline, detection_headline
from coughkit.report.page import Section
from coughkit.report.regression import regression_headline, regression_sections


class TaskReport(NamedTuple):
    """Each takes a task's name and its part of metrics.json."""

    headline: Callable[[str, TaskMetrics], str]
    sections: Callable[[str, TaskMetrics], list[Section]]


TASK_REPORTS = {
    "classification": TaskReport(classification_headline, class_sections),
    "regression": TaskReport(regression_headline, regression_sections),
    "windows": TaskReport(detection_headline, class_sections),
    "events": TaskReport(detection_headline, class_sections),
}
