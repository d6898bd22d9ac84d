"""Two extracts of the Penn World Table (Feenstra, Inklaar and Timmer 2015), CC BY 4.0."""

from importlib import resources

import pandas as pd

__all__ = ["load_growth", "load_solow"]


def load_growth() -> pd.DataFrame:
    """The growth panel of Hidalgo and Schafgans (2017): PWT 8.1, 69 countries, 1960-2011.

    Returns
    -------
    DataFrame
        ``isocode``, ``country``, ``year``, real GDP ``rgdpna``, employment ``emp``, capital
        stock ``rkna`` and the human capital index ``hc``.

    Examples
    --------
    >>> load_growth().shape
    (3588, 7)
    """
    return _load("growth.csv")


def load_solow() -> pd.DataFrame:
    """The Solow panel of Bersvendsen and Ditzen (2021): PWT 8.0, 93 countries, 1960-2007.

    Returns
    -------
    DataFrame
        ``isocode``, ``year``, and the logs of GDP per head ``log_rgdpo``, human capital
        ``log_hc``, capital ``log_ck`` and population growth plus 5% ``log_ngd`` (missing in 1960).

    Notes
    -----
    Population growth is set to zero in the four rows where it is below -5% and the log is
    undefined (Cyprus 1974, Rwanda 1992-1994). The article's numbers reproduce only so.

    Examples
    --------
    >>> load_solow().shape
    (4464, 6)
    """
    return _load("solow.csv")


def _load(name: str) -> pd.DataFrame:
    with resources.files(__name__).joinpath(name).open(encoding="utf-8") as file:
        return pd.read_csv(file)
