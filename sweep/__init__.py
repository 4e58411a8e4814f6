"""Map where an ODE model settles, cycles or loses a species, over millions of parameter settings."""

from sweep._errors import InputError
from sweep._spec.loading import load_model
from sweep._spec.model import Model, model
