"""Ignaciuk and Morawski's closed-form law for trees of small ponds. Importing this package loads no solver.

Their procedure has three stages: `zones`, the law in each zone (`controlled_m3`), and the constrained optimum.
`plan_flows` is the first two, kept within the plants' limits. The third is `forebay.closed_form.optimum`.
"""

from forebay.closed_form.law import Zone, controlled_m3, zones
from forebay.closed_form.planner import plan_flows

__all__ = ["Zone", "controlled_m3", "plan_flows", "zones"]
