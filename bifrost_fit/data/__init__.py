"""Tables: their schemas, readers and checks. Nothing here loads JAX."""

from bifrost_fit.data.dataset import Data, check, read_data
from bifrost_fit.data.lowestoft import read_lowestoft
from bifrost_fit.data.problems import Problem

__all__ = ["Data", "Problem", "check", "read_data", "read_lowestoft"]
