"""Report sections that set a task's main metric beside others: models, groups or sites."""

from collections.abc import Iterator, Mapping

from coughkit.evaluation.intervals import LOWER_IS_BETTER
from coughkit.formats.metrics import Metrics, estimates_in
from coughkit.formats.run import Rival, RunMetrics, TaskMetrics
from coughkit.report import charts, measures
from coughkit.report.measures import TITLES, digits_for, in_a_sentence, interval_cells, p_text
from coughkit.report.page import Section, Table, interval, interval_in_words, number
from coughkit.tasks import saved_kind

CLINICAL_NAMES = {"clinical": "Covariates alone", "audio": "Audio alone", "combined": "Both"}
CHANGES_SHOWN = (
    *("event_f1", "event_sensitivity", "event_precision", "event_false_per_hour"),
    *("auroc", "sensitivity", "specificity", "brier", "weighted_kappa", "mae", "bias"),
)
BESIDE = ("sensitivity", "specificity", "baseline_mae")


class Analyses:
    """Of one task's part of metrics.json."""

    def __init__(self, name: str, task: TaskMetrics) -> None:
        self.name, self.task = name, task
        self.main = saved_kind(task).evaluator_type.main_metric
        self.title = TITLES.get(self.main, self.main)
        self.digits = digits_for(task["metrics"][self.main]["value"])
        self.better_side = "below" if self.main in LOWER_IS_BETTER else "above"

    def sentences(self) -> Iterator[str]:
        """The change from the model's own test, and from the model in `init`, where known."""
        changes = self.task.get("change", {})
        shown = "event_f1" if "event_f1" in changes else self.main
        if shown in changes and changes[shown]["difference"]["value"] is not None:
            before = changes[shown]["own"]["value"]
            yield (
                f"{self.name}: in the model's own test, {in_a_sentence(TITLES[shown])} was "
                f"{number(before, digits_for(before))}. The change here is "
                f"{interval_in_words(changes[shown]['difference'], self.digits)}."
            )
        if start := self.task.get("start"):
            estimate = estimates_in(start).get(start["figure"])
            value = number(estimate["value"] if estimate else None, 2)
            yield (
                f"{self.name}: on the same {self.task['unit']}, {start['name']} has "
                f"{in_a_sentence(TITLES[start['figure']])} {value}. Fine-tuning changes "
                f"that by {interval_in_words(start['difference'], 2)}."
            )

    def sections(self, run: RunMetrics) -> list[Section]:
        """Those that the task has metrics for."""
        makers = {
            "change": self._change,
            "start": self._start,
            "candidates": lambda: self._candidates(run["candidates"], run["saved_candidates"]),
            "clinical": lambda: self._clinical(run["recipe"]["clinical"] == "save"),
            "matched": self._matched,
            "sites": self._sites,
            "subgroups": self._subgroups,
        }
        return [make() for key, make in makers.items() if self.task.get(key)]

    def _rival_cells(self, rival: Rival) -> list[str]:
        """The main metric; and, unless it is the reference, its difference and p."""
        cells = interval_cells(rival, [self.main], self.digits)
        if "difference" not in rival:
            return [*cells, "", ""]
        return [*cells, interval(rival["difference"], self.digits), p_text(rival["p_value"])]

    def _change(self) -> Section:
        rows = []
        for metric in CHANGES_SHOWN:
            if change := self.task["change"].get(metric):
                estimates = (change["own"], change["here"], change["difference"])
                digits = digits_for(change["own"]["value"])
                rows.append([_row_title(metric), *(interval(e, digits) for e in estimates)])
        caption = "With 95% CI. The two tests are taken to be of different people."
        table = Table(["Measure", "In its own test", "Here", "Change"], rows, caption)
        return Section(f"{self.name}: against the model's own test", [table])

    def _start(self) -> Section:
        start, rows = self.task["start"], []
        before, after = estimates_in(start), estimates_in(self.task)
        for metric in CHANGES_SHOWN:
            if metric in before and metric.startswith("event_") == ("events" in start):
                estimates = (before[metric], after[metric])
                cells = [interval(e, digits_for(e["value"])) for e in estimates]
                rows.append([_row_title(metric), *cells])
        caption = f"Both on the same held-out {self.task['unit']}, with 95% CIs."
        table = Table(["Measure", start["name"], "Fine-tuned"], rows, caption)
        return Section(f"{self.name}: before and after fine-tuning", [table])

    def _candidates(self, descriptions: Mapping[str, str], saved: list[str]) -> Section:
        audio = self.task["clinical"]["models"]["audio"] if "clinical" in self.task else self.task
        rows = [["Combination", "", "", *interval_cells(audio, [self.main], self.digits), "", ""]]
        for model, rival in self.task["candidates"].items():
            share = f"{sum(rival['shares']) / len(rival['shares']):.0%}"
            rows.append([model, descriptions[model], share, *self._rival_cells(rival)])
        caption = (
            "Share is a candidate's weight in the combination, averaged over the folds; no test "
            f"data went into it. A difference {self.better_side} zero favours the combination. "
            "Do not quote the best row as the result: that would be choosing on the test data."
        )
        if len(saved) < len(descriptions):
            caption += f" The saved model is '{saved[0]}', which most folds chose."
        columns = ["Model", "Made of", "Share", self.title, "Combination minus this", "p"]
        return Section(f"{self.name}: the candidates", [Table(columns, rows, caption, 2)])

    def _clinical(self, is_saved: bool) -> Section:
        covariates, models = self.task["clinical"]["covariates"], self.task["clinical"]["models"]
        rows = [[CLINICAL_NAMES[model], *self._rival_cells(models[model])] for model in models]
        text = (
            f"Three models on the same folds. The covariates are {', '.join(covariates)}; gaps in "
            "them are filled from each fold's training data. The headline and the saved model use "
        )
        if is_saved:
            text += "the audio and the covariates."
        else:
            text += "the audio alone. Set clinical=save for them to use both."
        caption = (
            "Paired differences, with 95% CI. The audio is shown to add something only if the "
            f"first row's whole interval is {self.better_side} zero, and 'Both' is better "
            "than chance."
        )
        table = Table(["Model", self.title, "Both minus this", "p"], rows, caption)
        return Section(f"{self.name}: what does the audio add?", [text, table])

    def _matched(self) -> Section:
        matched = self.task["matched"]
        text = (
            f"{matched['pairs']:,} positives could each be paired with a negative of the same fold "
            f"on {', '.join(matched['on'])}: categories exactly, and numbers within a quarter of a "
            "standard deviation. Among them, those columns cannot explain a result. "
            "metrics.json lists their files."
        )
        sets: dict[str, Metrics] = {"Everyone": self.task}
        if matched["pairs"]:
            sets["Matched pairs"] = matched
        return Section(f"{self.name}: a matched test set", [text, self._table("Tested on", sets)])

    def _sites(self) -> Section:
        text = (
            "Each site was tested by a model trained on the others. The headline's interval is for "
            "these sites only: judge a new one by how much the rows differ."
        )
        table = self._table("Site", self.task["sites"])
        return Section(f"{self.name}: each site left out", [text, table])

    def _table(self, title: str, sets: Mapping[str, Metrics]) -> Table:
        shown = [self.main, *(metric for metric in BESIDE if metric in self.task["metrics"])]
        headings = [title, self.task["unit"].capitalize()]
        return measures.group_table(headings, sets, shown, self.digits, size="subjects")

    def _subgroups(self) -> Section:
        overall = self.task["metrics"][self.main]
        rows = [(f"Everyone ({self.task['n']:,})", overall)]
        for attribute, levels in self.task["subgroups"].items():
            for level, subgroup in levels.items():
                rows.append((f"{attribute[:20]}: {level[:28]} ({subgroup['n']:,})", subgroup))
        caption = (
            f"Forest plot. {self.title} and its 95% CI in each subgroup, with the number of "
            f"{self.task['level']}s. The dotted line is the overall result. A row is empty "
            "where the metric is undefined, and has no CI if a class has only one person. Among "
            "many rows, some will differ by chance."
        )
        figure = charts.forest_chart(rows, caption, self.title, overall["value"])
        return Section(f"{self.name}: subgroups", [figure])


def _row_title(metric: str) -> str:
    title = TITLES[metric][0].upper() + TITLES[metric][1:]
    return f"{title} (coughs)" if metric in ("event_sensitivity", "event_precision") else title
