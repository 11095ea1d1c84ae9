"""What shorter parts of an alignment would have given, for the report's plot."""

from __future__ import annotations

import math

import numpy as np
from transforms3d.euler import mat2euler

from ins_node.inertial import alignment
from ins_node.inertial.rest import Span
from ins_node.navigator.startup.initial import LEVELLING_S, StartBuilder

_STEPS, _POINTS = 12, 16  # in the plot, and in each of its quick fits


def history(builder: StartBuilder, span: Span) -> tuple[tuple[float, ...], ...]:
    """As AlignmentResult has it, once the builder has `aligned` on that span."""
    steps, c_pb, taken = [], builder.c_pb, builder.heading
    for count in np.unique(np.linspace(2, len(span.edges), _STEPS).astype(int)):
        part = Span(span.edges[:count])
        roll, pitch = alignment.level(part.last(LEVELLING_S).average("velocity_p") @ c_pb)
        heading = sigma_deg = math.nan
        if builder.found_north and taken:
            whole = count == len(span.edges)
            found = builder.north if whole else builder.find_north(part, _POINTS)
            if found and not builder.refusal(found, part):
                roll, pitch, heading = mat2euler(found.quasi_static.c_np @ c_pb)
                heading, sigma_deg = taken.angle_rad if whole else heading, found.sigma_deg
        angles_deg = map(math.degrees, (roll, pitch, heading % math.tau))
        steps.append((part.duration_s, *angles_deg, sigma_deg))
    return tuple(steps)
