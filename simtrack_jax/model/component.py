"""What a method and a measurement model have in common."""

from collections.abc import Mapping

import equinox as eqx

from simtrack_jax.model.params import Parameter


class Component(eqx.Module):
    """A part of a `Tracker`. It is a pytree, so its array fields can be batched and differentiated."""

    def parameters(self) -> Mapping[str, Parameter]:
        """The parameters that it reads, by dotted key. Those of your own are "extra.name".

        A tracker fills in their defaults and checks their domains, and a fit learns them under their priors.
        """
        return {}
