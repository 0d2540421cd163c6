"""`mrsistream qc`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mrsistream.cli.output import JsonFlag, print_fields, print_json, print_warnings
from mrsistream.cli.overruling import recognises
from mrsistream.cli.reading import reads_scan
from mrsistream.jobs.progress import progress_bar
from mrsistream.model.errors import InputError, naming
from mrsistream.model.finding import flags_of, sentences

if TYPE_CHECKING:
    from mrsistream.assess.classifier.label_table import Label
    from mrsistream.assess.classifier.pool import Entry
    from mrsistream.assess.classifier.score import Scores
    from mrsistream.assess.classifier.spectra import Spectra
    from mrsistream.io.options import ReadOptions
    from mrsistream.model.given import Given

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Judge spectra with a random forest.")

_Model = Annotated[
    Path | None, typer.Option("--model", metavar="MODEL", help="From `qc train`; else the shipped one.")
]
_Table = Annotated[
    Path, typer.Argument(metavar="LABELS.csv", help="Columns: file, subject, x, y, z, acceptable.")
]
_Output = Annotated[Path, typer.Option("--output", "-o", metavar="MODEL.skops", help="The model to write.")]
_Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The same seed gives the same forest.")]
_SITE_LABELS = "a site's own verdicts"


@app.command()
@recognises
@reads_scan()
def score(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A single-voxel scan, or a grid of voxels.")],
    ref: Annotated[Path | None, typer.Option(metavar="WATER", help="An unsuppressed water scan.")] = None,
    model: _Model = None,
    as_json: JsonFlag = False,
    *,
    reading: "ReadOptions",
    given: "Given",
) -> None:
    """Give each spectrum its probability of being acceptable.

    \b
    Example:
      mrsistream qc score svs.rda
    """
    from mrsistream.assess.classifier.model_file import load_model, shipped_model
    from mrsistream.assess.classifier.score import score_fids

    forest = load_model(model) if model else shipped_model()
    with progress_bar() as progress:
        task = progress.add_task("reading", total=None)
        spectra = _load(file, ref, reading, given)
        progress.update(task, description="scoring", total=len(spectra.fids))
        scores = score_fids(spectra.fids, spectra.header, forest, lambda done: progress.advance(task, done))
    warnings, grid = sentences(spectra.findings + scores.findings, flags_of(score)), spectra.header.grid
    print_warnings(warnings)
    if as_json:
        layout = {"file": str(file), "grid": grid, "cells": spectra.cells if grid else None}
        scored = {key: getattr(scores, key) for key in ("probability", "artefact", "unfamiliar")}
        print_json({**layout, **scored, "trained_on": forest.labels, "warnings": warnings})
    else:
        print_fields({**_score_fields(spectra, scores), "Trained on": forest.labels})


@app.command()
@reads_scan()
def train(
    labels: _Table, output: _Output, seed: _Seed = 0, as_json: JsonFlag = False, *, reading: "ReadOptions"
) -> None:
    """Learn from a table of verdicts, and validate leave-one-subject-out.

    \b
    Example:
      mrsistream qc train labels.csv -o site.skops
    """
    from mrsistream.assess.classifier import training
    from mrsistream.assess.classifier.label_table import labels_of, read_table
    from mrsistream.assess.classifier.model_file import save_model
    from mrsistream.assess.classifier.pool import LEAST_OF_EACH, judged

    _check_output(output)
    given = [label for label in labels_of(read_table(labels)) if label.acceptable is not None]
    entries, warnings = _gather(labels, given, [], reading)
    good = sum(bool(entry.acceptable) for entry in entries)
    if (data := judged(entries)) is None:
        print_warnings(warnings)
        raise InputError(
            f"{labels}: training needs {LEAST_OF_EACH} acceptable and {LEAST_OF_EACH} unacceptable spectra "
            f"at least; there are {good} and {len(entries) - good}"
        )
    subjects, validation = len(set(data.subjects)), None
    if len({entry.file for entry in entries if entry.subject == str(entry.file)}) > 1:
        warnings.append("Files without a subject count as one each; if any share one, the AUC is too high.")
    with progress_bar() as progress:
        task = progress.add_task("training", total=subjects + 1)
        if subjects > 1:
            held_out = training.leave_one_subject_out(data, seed, lambda: progress.advance(task))
            validation = training.performance(data.acceptable, held_out)
        else:
            warnings.append("All spectra are of one subject, so the model cannot be validated.")
        forest, importances = training.train(data, _SITE_LABELS, seed=seed)
    save_model(forest, output)
    print_warnings(warnings)
    counts = {"spectra": len(entries), "acceptable": good, "subjects": subjects}
    if as_json:
        results = {"validation": validation, "importances": importances, "warnings": warnings}
        print_json({"model": str(output), **counts, **results})
        return
    fields: dict[str, Any] = {name.capitalize(): count for name, count in counts.items()}
    if validation:
        fields["Subject left out"] = ", ".join(f"{name} {value:.3f}" for name, value in validation.items())
    for rank, (name, share) in enumerate(list(importances.items())[:10], 1):
        fields[f"Feature {rank}"] = f"{share:.3f}  {name}"
    print_fields({**fields, "Wrote": output})


@app.command()
@reads_scan()
def label(
    labels: _Table,
    output: _Output,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="Scans to ask about.")
    ] = None,
    alpha: Annotated[float, typer.Option(min=0, max=0.5, help="Ask within this distance of 0.5.")] = 0.2,
    subject: Annotated[str, typer.Option(metavar="NAME", help="Whose scans the FILEs are.")] = "",
    model: _Model = None,
    seed: _Seed = 0,
    as_json: JsonFlag = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Ask for verdicts on doubtful spectra, save each, and retrain.

    \b
    Example:
      mrsistream qc label labels.csv csi1.nii.gz csi2.nii.gz -o site.skops
    """
    from mrsistream.assess.classifier import training
    from mrsistream.assess.classifier.label_table import labels_of, read_table
    from mrsistream.assess.classifier.model_file import load_model, save_model, shipped_model
    from mrsistream.assess.classifier.pool import LEAST_OF_EACH, judged
    from mrsistream.cli.qc.dialogue import ask_about_uncertain

    _check_output(output)
    if labels.suffix.lower() not in (".csv", ".tsv", ".txt") or not labels.parent.is_dir():
        raise InputError(f"{labels}: the first argument is the table: a .csv file, in a folder that exists")
    if not files and not labels.exists():
        raise InputError(f"{labels}: does not exist yet, so name the scans to ask about")
    forest = load_model(model) if model else shipped_model()
    given = labels_of(read_table(labels)) if labels.exists() else []
    entries, warnings = _gather(labels, given, [file.resolve() for file in files or ()], reading)
    print_warnings(warnings)
    for entry in entries:
        if subject.strip() and entry.subject == str(entry.file) and entry.acceptable is None:
            entry.subject = subject.strip()
    asked = ask_about_uncertain(entries, labels, forest, alpha, seed)
    if data := judged(entries):
        save_model(training.train(data, _SITE_LABELS, seed=seed)[0], output)
    else:
        warnings.append(f"No model is written until there are {LEAST_OF_EACH} verdicts of each kind.")
        print_warnings(warnings[-1:])
    total, written = sum(entry.acceptable is not None for entry in entries), str(output) if data else None
    if as_json:
        counts = {"spectra": len(entries), "labelled": total, "new": asked}
        print_json({**counts, "model": written, "warnings": warnings})
    else:
        print_fields({"Spectra": len(entries), "Verdicts": f"{total}, {asked} new", "Wrote": written})


def _load(file: Path, ref: Path | None, reading: "ReadOptions", given: "Given | None" = None) -> "Spectra":
    from mrsistream.assess.classifier.spectra import spectra_of
    from mrsistream.io.open_scan import open_scan
    from mrsistream.model.given import overruled

    scan = open_scan(file, ref, reading)
    with naming(file):
        return spectra_of(overruled(scan, given) if given else scan)


def _gather(
    table: Path, labels: list["Label"], whole: Iterable[Path], reading: "ReadOptions"
) -> tuple[list["Entry"], list[str]]:
    from mrsistream.assess.classifier.pool import gather

    with progress_bar() as progress:
        task = progress.add_task("reading", total=len({*whole, *(label.file for label in labels)}))

        def load(file: Path) -> "Spectra":
            spectra = _load(file, None, reading)
            progress.advance(task)
            return spectra

        entries, findings = gather(table, labels, whole, load)
    return entries, sentences(findings)


def _check_output(output: Path) -> None:
    """Before the work, so that a slip costs none and overwrites no scan or table."""
    if output.suffix.lower() != ".skops" or output.is_dir():
        raise InputError(f"{output}: give a file name that ends in .skops")
    if not output.parent.is_dir():
        raise InputError(f"{output}: the folder {output.parent} does not exist")


def _score_fields(spectra: "Spectra", scores: "Scores") -> dict[str, str]:
    from mrsistream.assess.classifier.score import THRESHOLD

    fields = {}
    for cell, chance, artefact, unfamiliar in zip(
        spectra.cells, scores.probability, scores.artefact, scores.unfamiliar, strict=True
    ):
        text = "none"
        if chance is not None:
            text = f"{chance:.2f}  {'acceptable' if chance >= THRESHOLD else 'not acceptable'}"
            text += (f", likely {artefact}" if artefact else "") + " (unfamiliar)" * unfamiliar
        fields[f"Voxel {','.join(map(str, cell))}" if cell else "Probability"] = text
    if len(fields) > 1:
        known = [chance for chance in scores.probability if chance is not None]
        fields["Acceptable"] = f"{sum(chance >= THRESHOLD for chance in known)} of {len(known)} scored"
    return fields
