"""Report sections that set a task's main figure beside others: models, groups or sites."""

from collections.abc import Mapping

from coughkit.evaluation.intervals import LOWER_IS_BETTER
from coughkit.report import charts
from coughkit.report.measures import (
    TITLES,
    Results,
    digits_for,
    estimates_in,
    in_a_sentence,
    p_text,
)
from coughkit.report.page import Section, Table, interval, interval_in_words, number
from coughkit.tasks import saved_kind

CLINICAL_NAMES = {"clinical": "Covariates alone", "audio": "Audio alone", "combined": "Both"}
CHANGES_SHOWN = (
    *("event_f1", "event_sensitivity", "event_precision", "event_false_per_hour"),
    *("auroc", "sensitivity", "specificity", "brier", "weighted_kappa", "mae", "bias"),
)


class Analyses:
    """Of one task's part of metrics.json."""

    def __init__(self, name: str, results: Results) -> None:
        self.name, self.results, self.main = (
            name,
            results,
            saved_kind(results).evaluator_type.main_metric,
        )
        self.title = TITLES.get(self.main, self.main)
        self.digits = digits_for(results["metrics"][self.main]["value"])

    def change_in_words(self) -> str:
        """How the main figure moved from the model's own test; '' if that is not known."""
        change = self.results.get("change", {})
        shown = "event_f1" if "event_f1" in change else self.main
        if shown not in change or change[shown]["difference"]["value"] is None:
            return ""
        return (
            f"{self.name}: in the model's own test, {in_a_sentence(TITLES[shown])} was "
            f"{number(own := change[shown]['own']['value'], digits_for(own))}. The change here is "
            f"{interval_in_words(change[shown]['difference'], self.digits)}."
        )

    def start_in_words(self) -> str:
        """How the model in `init` did on the same test; '' if it was not tested."""
        if not (start := self.results.get("start")):
            return ""
        before = estimates_in(start).get(start["figure"], {}).get("value")
        return (
            f"{self.name}: on the same {self.results['unit']}, {start['name']} has "
            f"{in_a_sentence(TITLES[start['figure']])} {number(before, 2)}. Fine-tuning changes "
            f"that by {interval_in_words(start['difference'], 2)}."
        )

    def sections(self, run: Results) -> list[Section]:
        """Those that the task has figures for."""
        makers = {
            "change": self._change,
            "start": self._start,
            "candidates": lambda: self._candidates(run["candidates"], run["saved_candidates"]),
            "clinical": lambda: self._clinical(run["recipe"]["clinical"] == "save"),
            "matched": self._matched,
            "sites": self._sites,
            "subgroups": self._subgroups,
        }
        return [make() for key, make in makers.items() if self.results.get(key)]

    def _figure(self, figures: Results) -> str:
        return interval(figures.get("metrics", {}).get(self.main), self.digits)

    def _difference(self, figures: Results) -> list[str]:
        if "difference" not in figures:
            return ["", ""]
        return [interval(figures["difference"], self.digits), p_text(figures["p_value"])]

    def _better(self) -> str:
        return "Below" if self.main in LOWER_IS_BETTER else "Above"

    def _change(self) -> Section:
        change = self.results["change"]
        rows = [
            [
                _measure_title(name),
                *(
                    interval(change[name][part], digits_for(change[name]["own"]["value"]))
                    for part in ("own", "here", "difference")
                ),
            ]
            for name in CHANGES_SHOWN
            if name in change
        ]
        caption = "With 95% CI. The two tests are taken to be of different people."
        table = Table(["Measure", "In its own test", "Here", "Change"], rows, caption)
        return Section(f"{self.name}: against the model's own test", [table])

    def _start(self) -> Section:
        start = self.results["start"]
        before, after = estimates_in(start), estimates_in(self.results)
        rows = [
            [
                _measure_title(name),
                *(interval(own[name], digits_for(own[name]["value"])) for own in (before, after)),
            ]
            for name in CHANGES_SHOWN
            if name in before and name.startswith("event_") == ("events" in start)
        ]
        caption = f"Both on the same held-out {self.results['unit']}, with 95% CIs."
        table = Table(["Measure", start["name"], "Fine-tuned"], rows, caption)
        return Section(f"{self.name}: before and after fine-tuning", [table])

    def _candidates(self, descriptions: Mapping[str, str], saved: list[str]) -> Section:
        rows = [
            [
                "Combination",
                "",
                "",
                self._figure(
                    self.results.get("clinical", {}).get("models", {}).get("audio", self.results)
                ),
                "",
                "",
            ]
        ]
        for model, own in self.results["candidates"].items():
            share = f"{sum(own['shares']) / len(own['shares']):.0%}"
            rows.append(
                [model, descriptions[model], share, self._figure(own), *self._difference(own)]
            )
        caption = (
            "Share is a candidate's weight in the combination, averaged over the folds; no test "
            f"data went into it. A difference {self._better().lower()} zero favours the "
            "combination. "
            "Do not quote the best row as the result: that would be choosing on the test data."
        )
        if len(saved) < len(descriptions):
            caption += f" The saved model is '{saved[0]}', which most folds chose."
        columns = ["Model", "Made of", "Share", self.title, "Combination minus this", "p"]
        return Section(f"{self.name}: the candidates", [Table(columns, rows, caption, 2)])

    def _clinical(self, is_saved: bool) -> Section:
        clinical = self.results["clinical"]
        rows = [
            [CLINICAL_NAMES[m], self._figure(own), *self._difference(own)]
            for m, own in clinical["models"].items()
        ]
        which = (
            "the audio and the covariates."
            if is_saved
            else "the audio alone. Set clinical=save for them to use both."
        )
        text = (
            "Three models on the same folds. The covariates are "
            f"{', '.join(clinical['covariates'])}; gaps in them are filled from each fold's "
            f"training data. The headline and the saved model use {which}"
        )
        caption = (
            f"Paired differences, with 95% CI. The audio is shown to add something only if the "
            f"first row's whole interval is {self._better().lower()} zero, and 'Both' is better "
            "than chance."
        )
        table = Table(["Model", self.title, "Both minus this", "p"], rows, caption)
        return Section(f"{self.name}: what does the audio add?", [text, table])

    def _matched(self) -> Section:
        matched = self.results["matched"]
        text = (
            f"{matched['pairs']:,} positives could each be paired with a negative of the same fold "
            f"on {', '.join(matched['on'])}: categories exactly, and numbers within a quarter of a "
            "standard deviation. Among them, those columns cannot explain a result. "
            "metrics.json lists their files."
        )
        sets = {"Everyone": self.results} | ({"Matched pairs": matched} if matched["pairs"] else {})
        return Section(f"{self.name}: a matched test set", [text, self._table("Tested on", sets)])

    def _sites(self) -> Section:
        text = (
            "Each site was tested by a model trained on the others. The headline's interval is for "
            "these sites only: judge a new one by how much the rows differ."
        )
        return Section(
            f"{self.name}: each site left out", [text, self._table("Site", self.results["sites"])]
        )

    def _table(self, title: str, sets: Mapping[str, Results]) -> Table:
        beside = [
            m
            for m in ("sensitivity", "specificity", "baseline_mae")
            if m in self.results["metrics"]
        ]
        rows = [
            [
                name,
                f"{own['subjects']:,}",
                self._figure(own),
                *(interval(own["metrics"].get(m), self.digits) for m in beside),
            ]
            for name, own in sets.items()
        ]
        return Table(
            [title, self.results["unit"].capitalize(), self.title, *(TITLES[m] for m in beside)],
            rows,
        )

    def _subgroups(self) -> Section:
        overall = self.results["metrics"][self.main]
        rows = [(f"Everyone ({self.results['n']:,})", overall)] + [
            (f"{attribute[:20]}: {level[:28]} ({own['n']:,})", own)
            for attribute, levels in self.results["subgroups"].items()
            for level, own in levels.items()
        ]
        caption = (
            f"Forest plot. {self.title} and its 95% CI in each subgroup, with the number of "
            f"{self.results['level']}s. The dotted line is the overall result. A row is empty "
            "where the figure is undefined, and has no CI if a class has only one person. Among "
            "many rows, some will differ by chance."
        )
        return Section(
            f"{self.name}: subgroups",
            [charts.forest_chart(rows, caption, self.title, overall["value"])],
        )


def _measure_title(name: str) -> str:
    return TITLES[name][0].upper() + TITLES[name][1:] + " (coughs)" * (name in CHANGES_SHOWN[1:3])
