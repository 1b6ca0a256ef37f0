"""Simulated events in long stretches of noise, made with LALSuite and bilby alone."""

import bilby
import numpy as np
from gwosc_files import write_gwosc

START = 1264000000  # 2020-01-25
_CURVES = {"H1": "aLIGO_late_psd.txt", "L1": "aLIGO_late_psd.txt", "V1": "AdV_psd.txt"}
_LINES = {35.9: 3e-22, 60.0: 1e-22, 503.1: 2e-21}  # Hz: amplitude


def noise_curve(detector, frequencies):
    curve = bilby.gw.detector.PowerSpectralDensity(psd_file=_CURVES[detector])
    return np.interp(frequencies, curve.frequency_array, curve.psd_array)


def simulate(binary, snr, detectors=("H1", "L1"), duration=32, rate=4096, at=16.4, seed=0, lines=True):
    """Return each detector's strain from START, and the truth. `binary` has the masses, and any other parameter."""
    rng = np.random.default_rng(seed)
    truth = {"chi_1": 0.1, "chi_2": 0.0, "theta_jn": 0.6, "phase": 1.0, "psi": 0.4, "ra": 1.0, "dec": 0.7}
    truth |= {"luminosity_distance": 1000.0, "geocent_time": START + at} | binary
    whole = 2 * duration + 192 * (binary["chirp_mass"] < 3)  # so that nothing wraps into the part that is kept
    generator = bilby.gw.WaveformGenerator(
        whole,
        rate,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={"waveform_approximant": "IMRPhenomXAS", "reference_frequency": 20, "minimum_frequency": 18},
    )
    frequencies, signals, power = generator.frequency_array, {}, 0.0
    for ifo in bilby.gw.detector.InterferometerList(detectors):
        ifo.minimum_frequency = 1
        ifo.set_strain_data_from_zero_noise(rate, whole, START)
        signals[ifo.name] = ifo.get_detector_response(generator.frequency_domain_strain(truth), truth)
        band = (frequencies >= 20) & (frequencies <= 1000)
        power += 4 / whole * np.sum((np.abs(signals[ifo.name]) ** 2 / noise_curve(ifo.name, frequencies))[band])
    scale = snr / np.sqrt(power)
    truth["luminosity_distance"] /= scale or 1
    strain, times = {}, np.arange(duration * rate) / rate
    for name, signal in signals.items():
        noise = np.sqrt(whole * noise_curve(name, frequencies) / 4) * ([1, 1j] @ rng.normal(size=(2, len(signal))))
        strain[name] = rate * np.fft.irfft(noise + scale * signal)[: len(times)]
        for frequency, amplitude in (_LINES | {7.3: 1e-18}).items() if lines else ():
            strain[name] += amplitude * np.sin(2 * np.pi * (frequency * times + rng.random()))
    return strain, truth


def write_event(folder, strain, rate=4096, suffix="hdf5", piece=None):
    """Write GWOSC's files, of `piece` s each."""
    for name, values in strain.items():
        size = piece * rate if piece else len(values)
        for first in range(0, len(values), size):
            write_gwosc(folder, name, START + first // rate, rate, values[first : first + size], suffix)
    return folder


def sine_gaussian(detector, snr, at, frequency=100.0, quality=3.0, duration=32, rate=4096):
    """A glitch `at` s after START, with this SNR from 20 to 1000 Hz in the detector's noise."""
    times = np.arange(duration * rate) / rate - at
    glitch = np.exp(-((2 * np.pi * frequency * times / quality) ** 2)) * np.cos(2 * np.pi * frequency * times)
    frequencies = np.fft.rfftfreq(len(times), 1 / rate)
    power = np.abs(np.fft.rfft(glitch) / rate) ** 2 / noise_curve(detector, frequencies)
    return glitch * snr / np.sqrt(4 / duration * power[(frequencies >= 20) & (frequencies <= 1000)].sum())
