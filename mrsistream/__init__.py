"""Live monitoring, phantom QA and simulation for MR spectroscopy.

The names here are the public interface; docs/python.md describes them. Everything in the subpackages is
internal, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mrsistream._version import __version__ as __version__

if TYPE_CHECKING:
    from mrsistream.averaging.averager import Averager as Averager
    from mrsistream.averaging.export import write_average as write_average
    from mrsistream.averaging.results import Averages as Averages
    from mrsistream.averaging.results import Result as Result
    from mrsistream.averaging.results import Verdict as Verdict
    from mrsistream.dsp.arsos import arsos_outputs as arsos_outputs
    from mrsistream.io.open_scan import open_scan as open_scan
    from mrsistream.io.options import ReadOptions as ReadOptions
    from mrsistream.jobs.basis import BasisSet as BasisSet
    from mrsistream.jobs.basis import make_basis as make_basis
    from mrsistream.jobs.fit import FittedScan as FittedScan
    from mrsistream.jobs.fit import fit_scan as fit_scan
    from mrsistream.jobs.maps import MetaboliteMaps as MetaboliteMaps
    from mrsistream.jobs.maps import make_maps as make_maps
    from mrsistream.jobs.process import ProcessedScan as ProcessedScan
    from mrsistream.jobs.process import process_scan as process_scan
    from mrsistream.jobs.qa import QaRun as QaRun
    from mrsistream.jobs.qa import run_qa as run_qa
    from mrsistream.model.errors import InputError as InputError
    from mrsistream.model.finding import Finding as Finding
    from mrsistream.model.scan import Scan as Scan
    from mrsistream.model.scan import ScanHeader as ScanHeader
    from mrsistream.model.scan import Transient as Transient
    from mrsistream.scanner.virtual import simulate as simulate
    from mrsistream.spectrum.options import Options as Options
    from mrsistream.stream.zeromq.delivery import DeliveryError as DeliveryError
    from mrsistream.stream.zeromq.sender import Sender as Sender

# Each is imported on first use, so that the command line and a site's sender start quickly.
_MODULES = {
    "Averager": "averaging.averager",
    "Averages": "averaging.results",
    "BasisSet": "jobs.basis",
    "DeliveryError": "stream.zeromq.delivery",
    "Finding": "model.finding",
    "FittedScan": "jobs.fit",
    "InputError": "model.errors",
    "MetaboliteMaps": "jobs.maps",
    "Options": "spectrum.options",
    "ProcessedScan": "jobs.process",
    "QaRun": "jobs.qa",
    "ReadOptions": "io.options",
    "Result": "averaging.results",
    "Scan": "model.scan",
    "ScanHeader": "model.scan",
    "Sender": "stream.zeromq.sender",
    "Transient": "model.scan",
    "Verdict": "averaging.results",
    "arsos_outputs": "dsp.arsos",
    "fit_scan": "jobs.fit",
    "make_basis": "jobs.basis",
    "make_maps": "jobs.maps",
    "open_scan": "io.open_scan",
    "process_scan": "jobs.process",
    "run_qa": "jobs.qa",
    "simulate": "scanner.virtual",
    "write_average": "averaging.export",
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'mrsistream' has no attribute {name!r}")
    return getattr(import_module(f"mrsistream.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
