"""The `[model]` section: one class for each `type`."""

import functools
import operator
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from jaxcredit.io.job.models import copulas, elliptical, fitted, shocks
from jaxcredit.io.job.sections import lower_type

_SECTIONS = (*elliptical.SECTIONS, *copulas.SECTIONS, *shocks.SECTIONS, *fitted.SECTIONS)

AnyModel: Any = Annotated[
    functools.reduce(operator.or_, _SECTIONS),
    Field(discriminator="type"),
    BeforeValidator(lower_type),
]
