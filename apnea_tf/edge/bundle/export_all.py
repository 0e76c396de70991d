"""Exports several recipes. What is done is not redone, and one failure does not stop the rest."""

import json
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

from apnea_tf.atomic import clear_abandoned, write_text
from apnea_tf.edge.bundle.checks import CheckFailedError, NotLearnedError
from apnea_tf.edge.bundle.float_weights import TRAINING_FILE
from apnea_tf.edge.bundle.model_card import RESULT_FILE, rebuild_command
from apnea_tf.edge.bundle.source_runs import ExportOptions, SourceRuns, data_root, source_runs
from apnea_tf.edge.bundle.tables import NOT_WORKING, beats_majority, result_sections
from apnea_tf.edge.compress.failure import ConverterError
from apnea_tf.edge.recipe import ExportRecipe, load_recipes
from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.outputs import Output, check_own_folder
from apnea_tf.scoring.bundle import Bundle, Source, load_bundle
from apnea_tf.training.pipeline.cohorts import open_records
from apnea_tf.training.runs.folds import Failure


@dataclass(frozen=True)
class Outcome:
    """`bundles` also holds those that were already done. The others are by recipe name."""

    bundles: list[Bundle] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    failures: dict[str, Failure] = field(default_factory=dict)


def export_all(recipes: Sequence[ExportRecipe], options: ExportOptions) -> Outcome:
    """Export each recipe to `options.out`, printing progress and figures."""
    if options.data is not None and not options.data.is_dir():
        raise InputError(
            f"{options.data}: no such folder; DATA is a root with a folder per dataset"
        )
    by_name: dict[str, ExportRecipe] = {}
    for recipe in recipes:
        if by_name.setdefault(recipe.name, recipe) != recipe:
            raise InputError(f"{recipe.name}: two different recipes have this name")
    clear_abandoned(options.out)
    outcome = Outcome()
    for name, recipe in by_name.items():
        log = options.out / f"{name}.error.log"
        log.unlink(missing_ok=True)
        try:
            outcome.bundles.append(_export_one(recipe, options))
        except Exception as error:
            earlier = "; the earlier bundle is as it was" * (options.out / name).is_dir()
            unlearned = options.sweep and isinstance(error, NotLearnedError)
            if unlearned or isinstance(error, MissingInputError):
                outcome.skipped[name] = str(error)
                print(f"{name}: skipped, because {error}{earlier}\n", flush=True)
            else:
                outcome.failures[name] = _failure(error, log)
                print(f"{name}: FAILED, so nothing is written{earlier}\n", flush=True)
    return outcome


def _failure(error: Exception, log: Path) -> Failure:
    if isinstance(error, ConverterError):
        write_text(log, error.output)
        return Failure(f"{error} (all that it said is in {log})", bad_input=True)
    if isinstance(error, InputError | OSError | CheckFailedError):
        return Failure(str(error), bad_input=not isinstance(error, CheckFailedError))
    write_text(log, "".join(traceback.format_exception(error)))
    cause = next(iter(str(error).strip().splitlines()), "")
    return Failure(f"{type(error).__name__}: {cause} (traceback in {log})")


def _export_one(recipe: ExportRecipe, options: ExportOptions) -> Bundle:
    folder = options.out / recipe.name
    check_own_folder(folder / RESULT_FILE, Output.EXPORT_JSON, "an export")
    sources = source_runs(recipe, options)
    parts = _export_parts(recipe, sources, options) if recipe.branches else {}
    fingerprint = sources.fingerprint(recipe)
    fingerprint += "".join(_read_result(part.folder)["fingerprint"] for part in parts.values())
    if not options.fresh and _is_done(folder, fingerprint):
        print(f"{recipe.name}: already done; --fresh exports it again")
    elif parts:
        from apnea_tf.edge.bundle.blend.export import export_blend

        root = data_root(sources.model, options)
        cohorts = [open_records(cohort, root) for cohort in sources.model.experiment.cohorts]
        export_blend(recipe, parts, [*chain(*cohorts)], folder, fingerprint)
    else:
        from apnea_tf.edge.bundle.export import export  # loads TensorFlow

        export(recipe, sources, options)
    bundle = load_bundle(folder)
    result = _read_result(folder)
    sections = result_sections(bundle.manifest, result)
    sections += [] if beats_majority(result) else [NOT_WORKING]
    print("\n" + "\n\n".join([*sections, f"{recipe.name}: the bundle is {folder}\n"]), flush=True)
    return bundle


def _export_parts(
    recipe: ExportRecipe, sources: SourceRuns, options: ExportOptions
) -> dict[Source, Bundle]:
    """The recipe's own network as NAME_beats, and each branch that the data can serve."""
    own = {"name": f"{recipe.name}_beats", "keep_folds": True, "branches": {}}
    rebuild = options.rebuild or rebuild_command(recipe, sources.model)
    parts: dict[Source, Bundle] = {
        "beats": _export_one(recipe.model_copy(update=own), replace(options, rebuild=rebuild))
    }
    options = replace(options, data=data_root(sources.model, options))
    for source, name in recipe.branches.items():
        branch = load_recipes(name)[0]
        if not branch.keep_folds or branch.branches:
            raise InputError(f"{name}: a branch needs keep_folds = true, and no branches")
        try:
            parts[source] = _export_one(branch, options)
        except (MissingInputError, NotLearnedError) as error:
            print(f"{recipe.name}: made without {source}, because {error}\n", flush=True)
    return parts


def _is_done(folder: Path, fingerprint: str) -> bool:
    try:
        load_bundle(folder)
        same = _read_result(folder)["fingerprint"] == fingerprint
        return same and (folder / TRAINING_FILE).is_file()
    except (OSError, ValueError, KeyError):
        return False


def _read_result(folder: Path) -> dict[str, Any]:
    return json.loads((folder / RESULT_FILE).read_bytes())
