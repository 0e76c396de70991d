"""`apnea-tf list`: what can be trained, exported and scored with."""

from collections.abc import Sequence


def command() -> None:
    """List the experiments, the export recipes and the shipped models."""
    from apnea_tf.edge.recipe import load_recipes
    from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, shipped_bundles
    from apnea_tf.training.spec.experiment import load_experiments

    _section(
        "Experiments (apnea-tf train NAME)",
        [(e.name, ", ".join(e.protocols), e.description) for e in load_experiments()],
    )
    _section(
        "Export recipes (apnea-tf export NAME)",
        [(recipe.name, recipe.description) for recipe in load_recipes("*")],
    )
    _section(
        f"Shipped models (apnea-tf score FILE --model NAME; the default is {DEFAULT_BUNDLE})",
        [(bundle.name, bundle.manifest.description) for bundle in shipped_bundles()],
    )


def _section(title: str, rows: Sequence[Sequence[str]]) -> None:
    """One line a row, however wide, so that the list can be searched with grep."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    print(title, *(f"  {line}" for line in lines or ["none"]), "", sep="\n")
