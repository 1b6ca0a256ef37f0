"""What `run` does with each of bilby_pipe's options. An option that is listed nowhere here is refused."""


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# These decide the result. A change in one of them is a different analysis.
HONOURED = _names("""
    calibration_model calibration_correction_type spline_calibration_envelope_dict spline_calibration_nodes
    spline_calibration_amplitude_uncertainty_dict spline_calibration_phase_uncertainty_dict calibration_prior_boundary
    ignore_gwpy_data_quality_check gps_tuple gps_file timeslide_file timeslide_dict trigger_time n_simulation
    data_dict data_format allow_tape channel_dict fetch_open_data_kwargs gaussian_noise zero_noise detectors duration
    generation_seed psd_dict psd_fractional_overlap post_trigger_duration sampling_frequency psd_length
    psd_maximum_duration psd_method psd_start_time segment_auto_gating_configuration psd_auto_gating_configuration
    maximum_frequency minimum_frequency tukey_roll_off resampling_method
    injection injection_dict injection_file injection_numbers injection_waveform_approximant
    injection_frequency_domain_source_model injection_waveform_arguments injection_waveform_generator
    injection_waveform_generator_constructor_dict numerical_relativity_file
    calibration_marginalization distance_marginalization phase_marginalization time_marginalization jitter_time
    reference_frame time_reference likelihood_type calibration_lookup_table number_of_response_curves
    fiducial_parameters update_fiducial_parameters epsilon extra_likelihood_kwargs
    default_prior deltaT prior_file prior_dict enforce_signal_duration cosmology
    sampler sampling_seed sampler_kwargs
    waveform_generator reference_frequency waveform_approximant catch_waveform_errors pn_spin_order pn_tidal_order
    pn_phase_order pn_amplitude_order waveform_arguments_dict mode_array frequency_domain_source_model
    conversion_function generation_function
""")

# Honoured, with no effect on the posterior.
OUTPUT = _names("""
    ini verbose label outdir request_cpus result_format plot_data plot_injection plot_spectrogram plot_corner
    coherence_test
""")

# These steer a scheduler, or a step that `run` does not have.
IRRELEVANT = _names("""
    accounting accounting_user local local_generation generation_pool local_plot overwrite_outdir
    periodic_restart_time request_disk request_memory request_memory_generation htcondor_strict_cpu_request conda_env
    scheduler scheduler_args scheduler_module scheduler_env scheduler_analysis_time condor_job_priority transfer_files
    additional_transfer_paths getenv disable_hdf5_locking log_directory osg desired_sites scitoken_issuer container
    email notification queue existing_dir webdir summarypages_arguments final_result final_result_nsamples
    postprocessing_arguments single_postprocessing_arguments distance_marginalization_lookup_table
    roq_weight_format reweight_nested_samples data_find_urltype
""")

# These ask for something besides the posterior, which only bilby_pipe does. The user is told.
SKIPPED = _names("""
    submit n_parallel environment_variables plot_trace plot_calibration plot_marginal plot_skymap plot_waveform
    plot_format create_summary postprocessing_executable single_postprocessing_executable
""")

# Refused when strain has to be searched for, and without effect otherwise.
DATA_SEARCH = _names("frame_type_dict data_find_url")

ROQ = ("roq_folder", "roq_linear_matrix", "roq_quadratic_matrix", "roq_weights", "roq_scale_factor")

# Each is refused unless it has its default value, for this reason.
REFUSED = {
    "reweighting_configuration": "every result is already reweighted to the exact likelihood. Remove it, and for "
    "another model or prior use `bilby_phenomx reweight` on the result",
    "waveform_generator_constructor_dict": "the likelihoods take no custom waveform generator. Remove it, or use "
    "injection-waveform-generator-constructor-dict for an injection",
    **dict.fromkeys(ROQ, "the likelihood is not a reduced-order quadrature. Remove the roq options"),
    **dict.fromkeys(
        _names("""
            main_input_class generation_executable_parser generation_input_class analysis_executable
            analysis_executable_parser analysis_input_class
        """),
        "it replaces a part of bilby_pipe that `run` does not call. Remove it, or run the ini with bilby_pipe",
    ),
}

# Keys that bilby_pipe had up to 1.0.x, and so the inis of GWTC-2.1 and GWTC-3. Only the last could change a posterior.
FLAT_IN_COMPONENT_MASS = "convert-to-flat-in-component-mass"
RETIRED_KEYS = ("create-plots", "online-pe", "singularity-image", FLAT_IN_COMPONENT_MASS)

ACCEPTED = HONOURED | OUTPUT | IRRELEVANT | SKIPPED | DATA_SEARCH
