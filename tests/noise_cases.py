"""Data with known faults, made with bilby and numpy, and the data checks' record of them."""

import numpy as np
from bilby.gw.detector import PowerSpectralDensity

from bilby_phenomx.likelihood.columns import as_columns, take
from bilby_phenomx.likelihood.data_checks import DataChecks
from bilby_phenomx.likelihood.signal.calibration import Splines
from bilby_phenomx.likelihood.signal.model import SignalModel


def signal_model(problem):
    model = SignalModel(problem.interferometers, problem.generator(), "sky", "geocent")
    model.calibration = Splines(model.interferometers, model.band)
    return model


def checked(problem, samples=None):
    """The record for a posterior's samples. By default the true signal stands in for all of them."""
    model = signal_model(problem)
    columns = as_columns(problem.truth | {"log_likelihood": 0.0} if samples is None else samples)
    checks = DataChecks(model)
    checks.check_noise(model.signals(take(columns, [columns["log_likelihood"].argmax()])))
    checks.check_residual(columns)
    return checks.record


def findings(record):
    """(stage, grade, text) for everything that was found."""
    return [
        (stage, grade, text)
        for stage in ("noise", "residual", "glitch")
        for grade in ("failure", "warning", "notice")
        for text in record.get(stage, {}).get(f"{grade}s", "").splitlines()
    ]


def record_noise(ifo, rng, roll_off, extra=None):
    """Give a detector part of a longer stretch of noise, plus `extra(times)`, for bilby to taper as recorded strain."""
    rate, duration, start = ifo.sampling_frequency, ifo.duration, ifo.start_time
    frequencies = np.fft.rfftfreq(int(2 * duration * rate), 1 / rate)
    psd = ifo.power_spectral_density.get_power_spectral_density_array(frequencies)
    psd = np.where(np.isfinite(psd) & (frequencies > 15), psd, 0)
    noise = np.sqrt(psd * duration / 2) * (rng.standard_normal(len(psd)) + 1j * rng.standard_normal(len(psd)))
    strain = rate * np.fft.irfft(noise)[: int(duration * rate)]
    if extra is not None:
        strain += extra(np.arange(len(strain)) / rate)
    ifo.strain_data.roll_off = roll_off
    ifo.strain_data.set_from_time_domain_strain(strain, rate, duration, start)


def scale_psd(ifo, factor, lowest=0, highest=np.inf):
    frequencies, psd = ifo.power_spectral_density.frequency_array, ifo.power_spectral_density.psd_array
    scaled = np.where((frequencies >= lowest) & (frequencies <= highest), factor * psd, psd)
    ifo.power_spectral_density = PowerSpectralDensity(frequency_array=frequencies, psd_array=scaled)


def add(ifo, whitened):
    """Add strain that is given in units of the noise's rms in each bin."""
    psd = np.where(ifo.frequency_mask, ifo.power_spectral_density_array, 0)
    ifo.strain_data.frequency_domain_strain = ifo.frequency_domain_strain + whitened * np.sqrt(psd * ifo.duration / 2)


def add_glitch(ifo, snr, time):
    """A blip at a GPS time."""
    frequencies = ifo.frequency_array
    blip = np.exp(-0.5 * ((frequencies - 100) / 40) ** 2) * ifo.frequency_mask
    add(ifo, blip * snr / np.sqrt(2 * blip @ blip) * np.exp(-2j * np.pi * frequencies * (time - ifo.start_time)))


def add_sine_gaussian(ifo, snr, time, frequency, quality, phase=0.0):
    """Add strain ∝ exp(−(2πft/Q)²) cos(2πft + phase), where t counts from a GPS time."""
    angles = 2 * np.pi * frequency * (np.arange(len(ifo.time_array)) / ifo.sampling_frequency + (ifo.start_time - time))
    glitch = np.fft.rfft(np.exp(-((angles / quality) ** 2)) * np.cos(angles + phase)) * ifo.frequency_mask
    glitch *= snr / np.sqrt(ifo.optimal_snr_squared(glitch).real)
    ifo.strain_data.frequency_domain_strain = ifo.frequency_domain_strain + glitch
