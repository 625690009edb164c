"""Load a model from a file, or from the catalogue that ships with the package."""

import os

from contfish.api.inputs.model import Model
from contfish.model.reading.documents import catalogue_files, open_document


def load(name_or_path: str | os.PathLike[str], /, **parameters: float | str) -> Model:
    """Return the model in a file, or the catalogue's model of that name, with these parameters set.

    Parameters
    ----------
    name_or_path
        A TOML file, or a name that `contfish list` shows.
    **parameters
        Numbers, or expressions in the other parameters.

    Returns
    -------
    Model

    Examples
    --------
    >>> import contfish as cf
    >>> cf.load("shallow_lake", b=0.55).parameters
    {'rho': 0.03, 'gamma': 0.5, 'b': 0.55}
    """
    model = Model.from_document(open_document(name_or_path))
    return model.with_parameters(parameters) if parameters else model


def catalogue() -> dict[str, str]:
    """Return the description of each model in the catalogue, by name."""
    return {name: open_document(path).tables["description"] for name, path in catalogue_files().items()}
