"""IMRPhenomXAS, self-checking relative binning and a fast sampler for bilby.

Nothing heavy is imported here: import the submodule that you need.
"""

__version__ = "0.2.0"
