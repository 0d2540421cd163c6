"""The quality score of a processed scan, as `process`, its report and the monitor give it."""

from dataclasses import dataclass
from typing import Any

from mrsistream.assess.classifier.score import THRESHOLD, score_fids
from mrsistream.averaging.results import Result
from mrsistream.model.finding import Finding
from mrsistream.model.scheme import combination_of


@dataclass(frozen=True)
class ScanScore:
    probability: float | None = None
    artefact: str | None = None
    unfamiliar: bool = False
    findings: tuple[Finding, ...] = ()

    @property
    def poor(self) -> bool:
        """Low, and to be believed."""
        return self.probability is not None and self.probability < THRESHOLD and not self.unfamiliar

    @property
    def remark(self) -> str:
        """What qualifies the number, if anything does."""
        if self.unfamiliar:
            return "doubtful: unlike the training data"
        return f"likely artefact: {self.artefact}" if self.artefact else ""

    def as_json(self) -> dict[str, Any] | None:
        if self.probability is None:
            return None
        return {"probability": self.probability, "artefact": self.artefact, "unfamiliar": self.unfamiliar}


def score_result(result: Result) -> ScanScore:
    """Of the finished average, by the shipped model, as `qc score` gives it."""
    if result.fid is None or ((made := combination_of(result.header)) and made.is_edit_difference):
        return ScanScore()
    scores = score_fids(result.fid[None], result.header)
    return ScanScore(scores.probability[0], scores.artefact[0], scores.unfamiliar[0], scores.findings)
