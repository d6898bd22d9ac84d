"""The data of three published studies. ATTRIBUTION.md, beside this file, has their credit."""

from importlib import resources

import pandas as pd

__all__ = ["load_castle", "load_growth", "load_solow"]


def load_castle() -> pd.DataFrame:
    """The castle-doctrine panel of Cheng and Hoekstra (2013): 50 US states, 2000-2010.

    The study asks whether laws that widen the right to lethal self-defence change the homicide
    rate. It weights states by population, clusters by state, and has effects for states and for
    each region in each year.

    Returns
    -------
    DataFrame
        The state's number ``sid``, ``year``, the census ``region``, the population weight
        ``popwt``, the log homicide rate ``l_homicide``, and ``post``, which is 1 once a state has
        the law. The controls are ``unemployrt``, ``poverty``, the logs ``l_police``,
        ``l_income``, ``l_prisoner``, ``l_lagprisoner``, ``l_exp_subsidy`` and
        ``l_exp_pubwelfare``, and the population shares ``blackm_15_24``, ``whitem_15_24``,
        ``blackm_25_44`` and ``whitem_25_44``.

    Notes
    -----
    This is the extract that Cunningham's *Causal Inference: The Mixtape* uses, in which ``post``
    is a dummy. Estimates on it need not equal the article's to the digit.

    Examples
    --------
    >>> load_castle().shape
    (550, 18)
    """
    return _load("castle.csv")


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
