"""The sampler as a bilby plugin. `samples` is always a dict of equally long arrays, fixed parameters included."""

from bilby_phenomx.sampler.adapter.plugin import PhenomX

__all__ = ["PhenomX"]
