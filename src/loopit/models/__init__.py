"""The fitted models. Subclass `Model` to add one."""

from loopit.models.base import Model

__all__ = ["Model"]
