"""The report of a run, drawn from its metrics.json alone."""

from coughkit.report.charts import learning_chart
from coughkit.report.data import data_sections
from coughkit.report.page import Page, Section, Table
from coughkit.report.tasks import TASK_REPORTS, Results


def headline(name: str, results: Results) -> str:
    """One task's result in a sentence."""
    return TASK_REPORTS[results["kind"]].headline(name, results)


def run_page(run: Results) -> Page:
    """The whole report."""
    page = Page(f"Results of {run['name']}", run["summary"], run["warnings"], ranked=True)
    for name, results in run["tasks"].items():
        page.sections += TASK_REPORTS[results["kind"]].sections(name, results)
    if histories := [member["history"] for member in run["training"] if member["history"]]:
        losses = {"train_loss": "training", "val_loss": "validation"}
        page.sections.append(
            Section(
                "Learning curves",
                [
                    [
                        learning_chart(
                            histories,
                            losses,
                            "A line for each network. The two losses weigh tasks differently: "
                            "compare their trends.",
                            "Loss",
                        ),
                        learning_chart(
                            histories,
                            {"val_auroc": "AUROC", "val_f1": "F1 at 0.5"},
                            "On the validation part.",
                            "Validation",
                        ),
                    ]
                ],
            )
        )
    page.sections += [*data_sections(run["data"]), _method(run)]
    return page


def _method(run: Results) -> Section:
    recipe, split = run["recipe"], run["recipe"]["split"]
    how = {
        "kfold": f"{split['folds']}-fold cross-validation",
        "holdout": "a hold-out split",
        "official": "the official split",
    }[split["method"]]
    parts = {kind: recipe[kind] for kind in ("segmenter", "frontend", "backbone")} | {
        f"head for {name}": head for name, head in recipe["heads"].items()
    }
    rows = [
        [kind, " ".join(str(section[k]) for k in ("name", "model", "size") if section.get(k))]
        for kind, section in parts.items()
    ]
    text = (
        f"Tested by {how} of the {run['data']['unit']}. Thresholds and early stopping saw the "
        "validation part only. recipe.yaml, beside this page, repeats the run."
    )
    return Section(
        "Method", [recipe["description"], text, Table(["Step", "Plugin"], rows, text_columns=2)]
    )
