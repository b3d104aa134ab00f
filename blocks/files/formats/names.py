"""What other people's names for axes, variables and units mean."""

import re
from collections.abc import Collection, Sequence

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_PREFIXES |= {"milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12}
SECONDS = {
    prefix + second: size
    for second in ("s", "sec", "second", "seconds")
    for prefix, size in _PREFIXES.items()
    if len(prefix) < 2 or second != "s"
}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
HERTZ |= {"hertz": 1.0, "kilohertz": 1e3, "megahertz": 1e6, "gigahertz": 1e9}
EITHER_ANTENNA = "antenna"  # of a name that does not say at which end

_WORDS = {
    "time": "time t snapshot snap frame slot symbol batch sample realization realisation drop trial step timestep "
    "timestamp packet run measurement position experiment exp expt meas cycle repetition repeat rep iteration iter "
    "episode epoch round session capture campaign scene seed counter",
    "freq": "freq frequency frequencie f subcarrier sc carrier tone bin subband prb fft",
    "user": "user ue ut client terminal",
    "rx": "rx receive receiver nr nrx",
    "tx": "tx transmit transmitter nt ntx",
    "bs": "bs gnb enb basestation",
    "path": "path tap ray cluster delay tau toa",
    "reim": "reim complex ri iq part",
    EITHER_ANTENNA: "antenna ant port element",
}
_MEANINGS = {word: axis for axis, words in _WORDS.items() for word in words.split()}
_FILLERS = {"n", "num", "no", "number", "index", "idx", "id", "dim", "size", "ofdm", "sub"}
_FILLERS |= {"axis", "grid", "vec", "vector", "list", "values", "points"}
_CHANNEL_WORDS = {"h", "channel", "chan", "csi", "coeff", "cir", "cfr", "hest", "gain"}
_PLACE_WORDS = {"pos", "position", "loc", "location", "coord", "coordinate", "xyz", "distance", "angle", "snr"}
_PART_WORDS = {"re", "im", "real", "imag"}
_POWER_WORDS = {"power", "noise", "sigma", "var", "variance", "gain", "los", "pathlos", "beta", "pdp"}  # less a last s
_DOMAIN_WORDS = {
    "path": {"tap", "path", "cir", "impulse", "pathgain", "td"},
    "freq": {"freq", "frequency", "cfr", "ctf", "fr", "fd", "ofdm", "subcarrier"},
}
TAP_RATE, FIRST_TAP = ("bandwidth",), ("l_min",)  # Sionna's
SUBCARRIER_COUNT = ("num_ofdm", "total_subcarriers", "subcarriers")  # DeepMIMO's, over its versions
IS_RESPONSE = ("freq_domain", "ofdm_channels", "generate_ofdm_channels", "activate_fd_channels")  # also DeepMIMO's
_TOOL_SETTINGS = {*TAP_RATE, *FIRST_TAP, *SUBCARRIER_COUNT, *IS_RESPONSE}
_NOT_DELAYS = {"spread", "rms", "max", "maximum", "mean", "filter", "individual", "profile"}


def unit_of(text: str) -> str:
    """A unit as the tables above spell it."""
    return text.strip(" []()").casefold()


def split_unit(name: str) -> tuple[str, str]:
    """`delay_ns`, `delay [ns]` or `freq/MHz` as the bare name and its unit; the unit is empty if there is none."""
    match = re.fullmatch(r"(.+?)(?:[\s_/\[(]+|(?<=[a-z])(?=[A-Z]))([^\W\d_]+)[\])]?", name.strip())
    return (match[1], unit_of(match[2])) if match and unit_of(match[2]) in SECONDS | HERTZ else (name, "")


def leaf(name: str) -> str:
    """A variable's own name, without the structs or groups that hold it, and without indices."""
    return re.split(r"[./]", re.sub(r"\{.*?\}|\((?:[\d:, ]|end)*\)", "", name))[-1]


def _words(name: str, fillers: Collection[str] = _FILLERS) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[rt]x)(?=ant)", " ", split_unit(name)[0]).replace("To A", "toa")
    words = re.findall(r"[^\W\d_]+|\d+", spaced.lower())
    return [word if word in _MEANINGS else word.removesuffix("s") for word in words if word not in fillers]


def meaning(name: str) -> str | None:
    """Our name for an axis that a file calls `name`, if every word of it is known."""
    found = {_MEANINGS.get(word) for word in _words(name)}
    if EITHER_ANTENNA in found and len(found) == 2:
        return {"rx": "rx", "user": "rx", "tx": "tx", "bs": "tx"}.get(str((found - {EITHER_ANTENNA}).pop()))
    return found.pop() if len(found) == 1 else None


def meanings(names: Sequence[str]) -> list[str | None]:
    """The same for all of an array's axes, which explain each other: beside `rx_ant`, `rx` counts users."""
    found = [meaning(name) for name in names]
    for side, owner in (("rx", "user"), ("tx", "bs")):
        if found.count(side) == 2 and owner not in found:
            plain = [i for i, name in enumerate(names) if found[i] == side and len(_words(name)) == 1]
            found[plain[0] if len(plain) == 1 else found.index(side)] = owner
    if found.count(EITHER_ANTENNA) == 1 and not {"rx", "tx"} <= set(found):
        found[found.index(EITHER_ANTENNA)] = "rx" if "tx" in found else "tx"
    return [None if each == EITHER_ANTENNA else each for each in found]


def names_a_channel(name: str) -> bool:
    return not _CHANNEL_WORDS.isdisjoint(_words(leaf(name))) and not names_something_else(name)


def named_domain(name: str) -> str | None:
    """Whether a channel's name says that it is given by `path`, as `h_taps` does, or by `freq`, as `cfr` does."""
    words = set(_words(name, fillers=()))
    if "los" in words:  # of `path_loss`, less its last s
        words.discard("path")
    found = [domain for domain, own in _DOMAIN_WORDS.items() if words & own]
    return found[0] if len(found) == 1 else None


def names_delays(name: str) -> bool:
    """`cir_tau` does. It is for real arrays, since a complex `h_delay` would be a channel in the delay domain."""
    words = set(_words(leaf(name)))
    is_delay = bool(words & {"delay", "tau", "toa"}) or {"time", "arrival"} <= words
    return is_delay and not words & (_NOT_DELAYS | _PART_WORDS)


def names_powers(name: str) -> bool:
    return not _POWER_WORDS.isdisjoint(_words(leaf(name)))


def names_frequencies(name: str) -> bool:
    return meaning(leaf(name)) == "freq"


def names_spacing(name: str) -> bool:
    bare = re.sub(r"[\W_]", "", split_unit(leaf(name))[0].lower())
    return bare in ("subcarrierspacing", "scs", "deltaf", "df", "frequencyspacing", "freqspacing")


def names_a_companion(name: str) -> bool:
    return names_delays(name) or names_frequencies(name) or names_spacing(name)


def names_a_setting(name: str) -> bool:
    """One of a tool's settings that says how to read its channel."""
    return leaf(name).lower() in _TOOL_SETTINGS


def names_something_else(name: str) -> bool:
    """Positions, delays and the like, which are saved beside channels. `h_delay` could be either."""
    words = set(_words(leaf(name)))
    return (names_a_companion(name) and not words & _CHANNEL_WORDS) or bool(words & _PLACE_WORDS)
