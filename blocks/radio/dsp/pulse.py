from .filters import interpolator as interpolator
