"""What kind of distribution stands at each site of a user's function."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from numpyro import distributions as dist
from numpyro.distributions.transforms import Transform

from mixzoo.models.component.sites import Message, innermost, innermost_support


@dataclass
class Facts:
    """What a trace shows of each sample site, besides arrays."""

    types: dict[str, type] = field(default_factory=dict)  # of the innermost distribution
    supports: dict[str, type] = field(default_factory=dict)
    discrete: set[str] = field(default_factory=set)
    tempered: set[str] = field(default_factory=set)  # under handlers.scale
    reweighted: set[str] = field(default_factory=set)  # whose draws may not follow their density
    homemade: set[str] = field(default_factory=set)  # whose distribution is not one of NumPyro's

    def note(self, site: Message) -> None:
        name, distribution = site["name"], site["fn"]
        is_factor = any(isinstance(part, dist.Unit) for part in _parts(distribution))
        self.types[name] = dist.Unit if is_factor else type(innermost(distribution))
        self.supports[name] = type(innermost_support(distribution))
        if distribution.support.is_discrete:
            self.discrete.add(name)
        if site["scale"] is not None:
            self.tempered.add(name)
        if site["scale"] is not None or _is_reweighted(distribution):
            self.reweighted.add(name)
        if any(not type(part).__module__.startswith("numpyro.") for part in _parts(distribution)):
            self.homemade.add(name)


def _parts(distribution: dist.Distribution) -> Iterator[object]:
    """The distribution, those that it is made of, and their transforms."""
    yield distribution
    for attribute in vars(distribution).values():
        for part in attribute if isinstance(attribute, list | tuple) else [attribute]:
            if isinstance(part, dist.Distribution):
                yield from _parts(part)
            elif isinstance(part, Transform):
                yield part


def _is_reweighted(distribution: dist.Distribution) -> bool:
    """Whether it is masked, or a user's subclass has changed its density and kept its sampler."""
    for kind in type(distribution).__mro__:
        if "sample" in vars(kind) or kind.__module__.startswith("numpyro."):
            break
        if "log_prob" in vars(kind):
            return True
    inner = getattr(distribution, "base_dist", None)
    masked = isinstance(distribution, dist.MaskedDistribution)
    return masked or isinstance(inner, dist.Distribution) and _is_reweighted(inner)
