"""The single-species cod study of Tjelmeland and Tretyak."""

from bifrost_fit.models.cod.model import Cod

__all__ = ["Cod"]
