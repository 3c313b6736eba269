"""Predictive time-of-day control for one traffic signal.

The public Python surface is `edge_agent.api`. Every other module is internal.
"""

__version__ = "0.1.0"
