"""Files as DeepMIMO, Sionna and quadriga-lib write them, by the formulas in those tools' manuals and sources."""

import itertools
import shlex

import h5py
import numpy as np
import pytest
import scipy.io
from channels import FREQUENCIES, IDEAL, bd_rate, paths, responses, streamed
from gr_cqa.blocks import InputError, SampledChannel
from reference import complex_normal

TAP_RATE, LAGS = 1e6, np.arange(-6, 10)
LINK = {"tx_power_dbm": 30, "bandwidth": 1e6}


def npz(**arrays):
    np.savez("h.npz", **arrays)
    return "h.npz"


def first_line(cqa, *arguments):
    """The report of the command that `cqa inspect` prints."""
    command = shlex.split(cqa("inspect --json", *arguments).json["command"])[1:]
    return cqa("", *command, *f"{IDEAL} --coherence 64".split()).json


@pytest.fixture
def rays(rng):
    """Gains (user, rx, tx, path) of plane waves, and their delays (user, path)."""
    delays = np.sort(rng.exponential(1e-6, (4, 12)))
    steering = np.exp(1j * np.pi * np.arange(16)[:, None] * rng.uniform(-1, 1, (4, 1, 1, 12)))
    return (complex_normal(rng, 4, 12) * np.exp(-delays / 1e-6))[:, None, None] * steering, delays


@pytest.fixture
def taps(rays):
    """(user, rx, bs, tx, time, tap)."""
    gains, delays = rays
    return np.einsum("urtp,upl->urtl", gains, np.sinc(LAGS - delays[..., None] * TAP_RATE))[:, :, None, :, None]


@pytest.fixture
def response(rays):
    """(user, rx, tx, freq), with a path loss of 100 dB."""
    return 1e-5 * responses(rays[0][None], rays[1][None])[0].transpose(1, 2, 0)[:, None]


def true_snr_db(response):
    return 30 + 174 - 60 + 10 * np.log10(np.mean(abs(response) ** 2, axis=(1, 2, 3)))


def deepmimo_mat(channel, count):
    users = np.empty((1, len(channel)), object)
    for i, each in enumerate(channel):
        users[0, i] = {"channel": each}
    scipy.io.savemat("h.mat", {"dataset": {"user": users}, "params": {"num_OFDM": count}})
    return "h.mat"


def deepmimo_hdf5(channel, count):
    with h5py.File("h.h5", "w") as file:
        file["channel"] = channel
        file.create_group("ofdm").attrs["subcarriers"] = count
    return "h.h5"


SCALED = {
    "the flag": (lambda h, n: npz(channel=h), {"layout": "deepmimo", "deepmimo_subcarriers": 1024}),
    "the flag with axes": (lambda h, n: npz(x=h), {"axes": "user,rx,tx,freq", "deepmimo_subcarriers": 1024}),
    "a variable": (lambda h, n: npz(channel=h, subcarriers=n), {"layout": "deepmimo"}),
    "MATLAB's parameters": (deepmimo_mat, {"layout": "deepmimo"}),
    "an attribute, with no layout": (deepmimo_hdf5, {"axes": "user,rx,tx,freq"}),
}


@pytest.mark.parametrize("way", SCALED)
def test_deepmimos_scale_is_undone_in_physical_units(response, way):
    save, settings = SCALED[way]
    report = streamed(save(response / 32, 1024), **LINK, **settings)[1]
    assert report["system"]["user_snr_db"] == pytest.approx(true_snr_db(response))
    assert "DeepMIMO" not in report["warnings"]


def test_deepmimos_scale_reaches_the_rate(cqa, response):
    line = "run --layout deepmimo --deepmimo-subcarriers 512 --tx-power-dbm 0 --bandwidth 1e6 --coherence 16"
    ideal = IDEAL.removeprefix("--snr-db 15")
    report = cqa(f"{line} {ideal} --channel", npz(channel=response / 512**0.5)).json
    right = bd_rate(response[:, 0].transpose(2, 0, 1), [1] * 4, 174 - 60, normalised=False)
    assert report["sum_rate"]["bussgang"] == pytest.approx(right, rel=1e-4)
    assert "raised by 27.1 dB" in cqa(f"{line} --channel h.npz").out


@pytest.mark.parametrize("carriers", [48, 1])
@pytest.mark.parametrize("settings", [{"layout": "deepmimo"}, {"axes": "user,rx,tx,freq"}])
def test_an_unknown_scale_is_asked_for_and_not_guessed(response, carriers, settings):
    file = npz(channel=response[..., :carriers])
    asked, told = (streamed(file, **LINK, **settings, **more)[1] for more in ({}, {"deepmimo_subcarriers": 1}))
    assert "--deepmimo-subcarriers" in asked["warnings"] and "DeepMIMO" not in told["warnings"]
    assert asked["system"]["user_snr_db"] == pytest.approx(true_snr_db(response[..., :carriers]))
    assert told["system"]["user_snr_db"] == asked["system"]["user_snr_db"]


def test_only_deepmimos_response_in_physical_units_is_scaled(rays, response):
    found = streamed(npz(channel=response, num_OFDM=512), layout="deepmimo")
    np.testing.assert_array_equal(found[0][0], response[:, 0, :, 0])
    other = streamed(npz(x=response, subcarriers=48), axes="user,rx,tx,freq", **LINK)[1]
    assert other["system"]["file_gain_db"] == 0 and "DeepMIMO" not in other["warnings"] + found[1]["warnings"]
    with pytest.raises(InputError, match="holds 48"):
        streamed("h.npz", layout="deepmimo", deepmimo_subcarriers=32, **LINK)
    file = npz(channel=1e-5 * rays[0], toa=rays[1], num_OFDM=512)
    snrs = streamed(file, layout="deepmimo", **LINK)[1]["system"]["user_snr_db"]
    assert snrs == pytest.approx(true_snr_db(1e-5 * rays[0].sum(-1, keepdims=True)))
    with pytest.raises(InputError, match="read as paths"):
        streamed(file, layout="deepmimo", deepmimo_subcarriers=512, **LINK)


@pytest.mark.parametrize("name", ["taps", "h_time", "x"])
@pytest.mark.parametrize("layout", ["sionna-rt", "sionna-cir", "sionna-ofdm"])
def test_sionnas_taps_are_summed(cqa, taps, layout, name):
    file = npz(**{name: taps if layout == "sionna-rt" else taps[None]})
    found, report = streamed(file, layout=layout)
    np.testing.assert_allclose(found[0], taps.sum(axis=-1).reshape(4, 16))
    assert ("path gains or a frequency response" in report["warnings"]) == (name == "x")
    if layout != "sionna-cir":
        assert first_line(cqa, file)["sum_rate"]["bussgang"] == pytest.approx(bd_rate(found, [1] * 4), rel=1e-4)


def test_taps_need_no_layout_if_they_have_their_name(taps):
    found, report = streamed(npz(taps=taps))
    np.testing.assert_allclose(found[0], taps.sum(axis=-1).reshape(4, 16))
    assert report["channel"]["axes_from"] == "recognised" and not report["warnings"]


def test_a_name_that_the_values_belie_is_doubted(taps, response):
    for arrays in ({"cfr": taps}, {"taps": response[:, :, None, :, None]}):
        assert "or else --axes" in streamed(npz(**arrays), layout="sionna-rt")[1]["warnings"]
    assert not streamed(npz(x=1e5 * response[:, :, None, :, None]), layout="sionna-rt")[1]["warnings"]


def test_taps_under_ofdm_need_their_step(taps):
    with pytest.raises(InputError, match="the step between them"):
        streamed(npz(taps=taps), is_ofdm=True)
    with pytest.raises(InputError, match="above 0"):
        streamed("h.npz", is_ofdm=True, delays="0")
    right = taps.reshape(4, 16, -1) @ np.exp(-2j * np.pi * LAGS[:, None] * FREQUENCIES / TAP_RATE)
    for arrays, settings in (({"bandwidth": TAP_RATE}, {}), ({}, {"delays": "1000:ns"}), ({}, {"delays": [1e-6]})):
        found, report = streamed(npz(taps=taps, l_min=LAGS[0], **arrays), is_ofdm=True, **settings)
        np.testing.assert_allclose(found[0], np.moveaxis(right, -1, 0), atol=1e-9)
        assert not report["warnings"]
    assert "in the rest it repeats" in streamed("h.npz", is_ofdm=True, delays="2:us")[1]["warnings"]


def test_taps_at_a_sampled_waveforms_rate_are_its_taps(rng):
    taps = complex_normal(rng, 2, 1, 1, 8, 1, 4) * 0.5 ** np.arange(4)
    file = npz(taps=taps, bandwidth=1e6)
    settings = {"sample_rate": 1e6, "bandwidth": 0.6e6, "oversampling": 1, "normalize": "none"}
    truth = SampledChannel(channel=file, layout="sionna-rt", **settings)(100)["truth"]
    turns = -2j * np.pi * np.linspace(-0.3, 0.3, 7)
    found = np.moveaxis(truth.value[0], 0, -1) @ np.exp(np.outer(truth.layout.delays, turns))
    np.testing.assert_allclose(found, taps.reshape(2, 8, 4) @ np.exp(np.outer(range(4), turns)), atol=1e-3)


@pytest.mark.parametrize("sign", ["they fade", "they are padded", "its settings", "its name"])
def test_deepmimos_paths_share_the_name_of_its_response(cqa, rng, sign):
    gains, name, more = complex_normal(rng, 4, 1, 16, 10), "channel", {}
    if sign == "they fade":
        gains *= 0.6 ** np.arange(10)
    elif sign == "they are padded":
        gains[0, ..., 7:] = gains[2, ..., 9:] = 0
    else:
        name, more = ("channel_td", {}) if sign == "its name" else (name, {"freq_domain": 0})
    found, report = streamed(npz(**{name: gains}, **more), layout="deepmimo")
    np.testing.assert_allclose(found[0], gains.sum(axis=-1)[:, 0])
    assert bool(report["warnings"]) == sign.startswith("they")
    offered = first_line(cqa, "h.npz", *["--user-antennas", "1"] * (name != "channel"))
    assert offered["sum_rate"]["bussgang"] == pytest.approx(bd_rate(found, [1] * 4), rel=1e-4)


@pytest.mark.parametrize(
    ("layout", "save"),
    [
        ("sionna-rt", lambda a: a[None, :, None, :, None]),
        ("deepmimo", lambda a: a[None]),
        ("quadriga", lambda a: a),
        ("matlab-5g", lambda a: np.stack([a[:, :2].T] * 12)),
    ],
)
def test_where_only_a_name_could_tell_it_does_or_the_user_is_asked(rng, layout, save):
    array = save(complex_normal(rng, 2, 16, 12))
    assert "or else --axes" in streamed(npz(channel=array), layout=layout)[1]["warnings"]
    for name, axis in (("path_gains", "path"), ("H_freq", "freq")):
        np.save(f"{name}.npy", array)
        for file in (npz(**{name: array}), f"{name}.npy"):
            assert axis in streamed(file, layout=layout)[1]["channel"]["axes"]


def test_taps_in_no_tools_layout_are_not_taken_for_snapshots_in_silence(cqa, taps):
    file = npz(cir=taps.reshape(4, 16, -1).transpose(2, 0, 1))
    assert "--axes path," in streamed(file, user_antennas=1)[1]["warnings"]
    assert first_line(cqa, file)["channel"]["axes"].startswith("path,")


def quadriga_lib(gains, delays, shared=(), slots=None):
    """From (time, user, rx, tx, path). The users in `shared` have one delay a path for all antennas."""
    with h5py.File("h.h5", "w") as file:
        slots = np.arange(1, gains.shape[1] + 1) if slots is None else np.array(slots)
        file["ChannelDims"], file["Order"] = (*slots.shape, 1, 1, 1)[:4], slots.ravel("F")
        for time, user in np.ndindex(gains.shape[:2]):
            group = file.require_group(f"channel_{user + 1}" + f"/Snap_{time}" * (len(gains) > 1))
            own = gains[time, user][..., gains[time, user].any(axis=(0, 1))].T
            tau = delays[time, user, : len(own), None, None]
            group["coeff_re"], group["coeff_im"] = own.real, own.imag
            group["delay"] = tau if user in shared else np.broadcast_to(tau, own.shape)
    return "h.h5"


@pytest.mark.parametrize(("layout", "sharing"), [("auto", [(0,), (0, 1)]), ("quadriga", [()])])
def test_quadriga_lib_whichever_axes_have_size_one(rng, layout, sharing):
    for times, users, rx, count, shared in itertools.product((1, 2), (1, 2), (1, 2), (1, 2), sharing):
        gains, delays = paths(rng, times, users, rx, count=count)
        found, report = streamed(quadriga_lib(gains, delays, shared), count=times, is_ofdm=True, layout=layout)
        np.testing.assert_allclose(found, responses(gains, delays), atol=1e-9)
        assert report["system"]["user_antennas"] == [rx] * users and not report["warnings"]


def test_quadriga_lib_with_unequal_paths_by_inspect_and_by_the_stored_order(cqa, rng):
    gains, delays = paths(rng, times=2, users=3, tx=16, count=12)
    gains[0, 1, ..., 5:] = 0
    file, right = quadriga_lib(gains, delays), bd_rate(gains.sum(axis=-1).reshape(2, 6, 16), [2] * 3)
    for flags in ([], ["--layout", "quadriga"], ["--axes", "user,time,path,tx,rx"]):
        assert first_line(cqa, file, *flags)["sum_rate"]["bussgang"] == pytest.approx(right, rel=1e-4)
    np.testing.assert_allclose(streamed(file, count=2, is_ofdm=True)[0], responses(gains, delays), atol=1e-9)


def test_quadriga_libs_links_that_are_not_one_stations_users(rng):
    gains, delays = paths(rng, times=1, users=4, rx=1)
    found = streamed(quadriga_lib(gains, delays, slots=[1, 4, 3]))[0]  # the second slot was written twice
    np.testing.assert_allclose(found[0], gains.sum(axis=-1)[0, [0, 2, 3], 0])
    file = quadriga_lib(gains, delays, slots=[[1, 3], [2, 4]])
    assert "--select user=" in streamed(file)[1]["warnings"] and not streamed(file, select="user=:2")[1]["warnings"]
    with h5py.File(quadriga_lib(gains, delays), "a") as stored:
        for user in range(4):
            stored[f"channel_{user + 1}"].attrs["tx_position"] = [user // 2, 0, 25]
    assert "come from 2 places" in streamed(file)[1]["warnings"]


def test_delays_show_that_another_hdf5_file_is_reversed(rng):
    gains, delays = paths(rng, times=1, users=1, tx=16, count=12)
    for turn, is_doubted in ((np.transpose, True), (np.asarray, False)):
        with h5py.File("h.h5", "w") as file:
            file["coeff"], file["delay"] = turn(gains[0, 0]), turn(np.broadcast_to(delays[0, 0], (2, 16, 12)))
        assert ("in reverse" in streamed("h.h5", layout="quadriga")[1]["warnings"]) == is_doubted
