from .common.alerts import DataWarning as DataWarning
from .common.alerts import FlowstretchWarning as FlowstretchWarning
from .common.alerts import ResolutionWarning as ResolutionWarning
from .common.alerts import ShortRecordWarning as ShortRecordWarning
from .common.alerts import TailWarning as TailWarning
from .common.alerts import TracingWarning as TracingWarning
from .common.alerts import WrapWarning as WrapWarning
from .flows.flow import Flow as Flow
from .flows.gaussian import kraichnan_flow as kraichnan_flow
from .flows.gaussian import spectral_flow as spectral_flow
from .flows.spectra import Spectrum as Spectrum
from .flows.textbook import cellular_flow as cellular_flow
from .flows.textbook import saddle_flow as saddle_flow
from .flows.textbook import shear_flow as shear_flow
from .flows.textbook import vortex_flow as vortex_flow
from .tracing.deformation import elongation as elongation
from .tracing.frames import FrameCheck as FrameCheck
from .tracing.frames import check_frames as check_frames
from .tracing.injection import inject as inject
from .tracing.lines import trace as trace

__version__: str
