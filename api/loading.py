"""``mixzoo.load``."""

from os import PathLike
from pathlib import Path

from mixzoo.groups import saving
from mixzoo.groups.deferred import DeferredFit
from mixzoo.groups.groups import Groups
from mixzoo.models.core.arrays import given
from mixzoo.results.fit import Fit
from mixzoo.storage import files


def load(path: str | PathLike[str]) -> Fit | Groups:
    """Open a saved fit, saved groups or a checkpoint. No code from the file is run.

    Parameters
    ----------
    path : str or path
        A file from :meth:`Fit.save` or :meth:`Groups.save`, of this release or an earlier one.

    Returns
    -------
    Fit or Groups
        Whichever was saved. A user's own family must be defined or imported first.

    Examples
    --------
    >>> import mixzoo as mz
    >>> mz.fit(mz.BernoulliMixture(3), mz.datasets.load("carcinoma"), "em").save("classes.nc")
    >>> mz.load("classes.nc").summary()["size"].tolist()
    [51, 44, 23]
    """
    content = files.read_content(Path(path))
    run = files.fit_in(content)
    if content["search"] is not None:
        fit: Fit = DeferredFit(saving.restored(content["search"]), run)
    else:
        setup, result, labels = given(run)
        if setup.samples and not result.shape[1]:
            raise ValueError(
                f"{path} is a checkpoint from the warm-up, with no draws yet. "
                "Repeat the call to mixzoo.fit that wrote it, and the run goes on from there."
            )
        if setup.samples:
            setup.options["draws"] = result.shape[1]
        fit = Fit(setup, result, labels)
    return fit.groups() if content["opens_as"] == "groups" else fit
