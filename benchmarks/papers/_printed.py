"""The figures as the papers print them. Pairs are (precision, recall)."""

# Saha et al., table 7.
TRAFFIC_SERIES = (
    "TravelTime_387", "TravelTime_451", "occupancy_6005", "occupancy_t4013",
    "speed_6005", "speed_7578", "speed_t4013",
)  # fmt: skip
# Tables 7, 3 and 4. The paper does not say which three AWS series it used.
QLSTM: dict[str, dict[str, list[tuple[float, float]]]] = {
    "traffic": {
        "QuantileLSTM": [
            (0.011, 0.67),
            (0.006, 1),
            (0.03, 1),
            (0.06, 1),
            (0.014, 1),
            (0.086, 1),
            (0.053, 1),
        ],
        "Isolation Forest": [
            (0.0039, 0.6667),
            (0.0028, 1),
            (0.0019, 1),
            (0.0038, 1),
            (0.002, 1),
            (0.0153, 1),
            (0.0036, 1),
        ],
        "Elliptic Envelope": [
            (0.0107, 0.6667),
            (0.0062, 1),
            (0.0042, 1),
            (0.0078, 1),
            (0.0038, 1),
            (0.0247, 1),
            (0.007, 1),
        ],
        "Autoencoder": [
            (1, 0.33),
            (0, 0),
            (0, 0),
            (0.438, 0.5),
            (0.103, 1),
            (0.792, 1),
            (0.75, 0.5),
        ],
    },
    "AWS": {
        "QuantileLSTM": [(0.041, 1), (0.0042, 1), (0.0181, 1)],
        "IQRLSTM": [(0.5, 1), (0.13, 1), (1, 1)],
        "MedianLSTM": [(0.052, 1), (0.22, 1), (0.37, 1)],
        "Isolation Forest": [(0.0087, 1), (0.0062, 1), (0.005, 1)],
        "Elliptic Envelope": [(0.009, 1), (0.04, 1), (0.006, 1)],
        "Autoencoder": [(0.045, 1), (0.1, 0.5), (0.0344, 1)],
    },
    "AWS, injected": {
        "QuantileLSTM": [(1, 0.909), (0.6875, 1), (1, 1)],
        "IQRLSTM": [(0.769, 0.909), (0.7, 1), (1, 0.9)],
        "MedianLSTM": [(0.687, 1), (0.733, 1), (0.47, 1)],
        "Isolation Forest": [(0.034, 1), (0.065, 1), (0.025, 1)],
        "Elliptic Envelope": [(0.1, 1), (0.33, 1), (0.072, 1)],
        "Autoencoder": [(1, 0.63), (0.5, 0.63), (0.64, 0.5)],
    },
    "ambient temperature": {
        "QuantileLSTM": [(0.02, 1)],
        "IQRLSTM": [(0.03, 1)],
        "MedianLSTM": [(0.0769, 1)],
        "Isolation Forest": [(0.01, 1)],
        "Elliptic Envelope": [(0.02, 1)],
        "Autoencoder": [(0.055, 1)],
    },
}
# Section IV-I, a mean over AWS and Yahoo series.
FALSE_ALARMS = {
    "QuantileLSTM": 40, "IQRLSTM": 40, "MedianLSTM": 40,
    "Isolation Forest": 209, "Elliptic Envelope": 137, "Autoencoder": 46,
}  # fmt: skip
# Table 8, the three plain AWS series; and table 2, their alphas after starting from 0.1.
ACTIVATIONS: dict[str, list[tuple[float, float]]] = {
    "pef": [(0.041, 1), (0.0042, 1), (0.0181, 1)],
    "elliot": [(0, 0), (0.002, 1), (0.04, 1)],
    "tanh": [(0.0357, 1), (0.0046, 1), (0.0061, 1)],
    "sigmoid": [(0.027, 1), (0.0147, 1), (0.008, 1)],
}
ALPHAS = (1.612, 0.895, 1.554)

# Tambuwal and Neagu, tables 1, 2 and 3.
DQR_AD_SERIES = {
    "nyc_taxi": (1, 0.33),
    "ambient_temperature_system_failure": (1, 0.06),
    "cpu_utilization_asg_misconfiguration": (1, 0.5),
    "ec2_request_latency_system_failure": (1, 0.7),
    "machine_temperature_system_failure": (0.5, 0.5),
    "rogue_agent_key_hold": (1, 0.05),
    "rogue_agent_key_updown": (0.5, 0.1),
    "exchange-2_cpc_results": (0.7, 0.11),
    "exchange-3_cpc_results": (1, 0.33),
    "Twitter_volume_GOOG": (0.83, 1),
    "Twitter_volume_IBM": (1, 0.1),
    "occupancy_6005": (1, 0.1),
    "occupancy_t4013": (1, 0.48),
    "speed_6005": (1, 0.5),
    "speed_7578": (1, 0.25),
    "speed_t4013": (1, 0.2),
    "TravelTime_387": (0, 0),
    "TravelTime_451": (1, 0.25),
    "ec2_cpu_utilization_5f5533": (1, 0.23),
    "rds_cpu_utilization_cc0c53": (1, 0.33),
}
DQR_AD_DOMAINS = {
    "realKnownCause": 0.408,
    "realAdExchange": 0.301,
    "realTweets": 0.280,
    "realTraffic": 0.376,
    "realAWSCloudwatch": 0.031,
    "artificialWithAnomaly": 0.276,
}
DQR_AD_SMAP = (0.98, 0.86, 0.95, 0.87, 0.95)

# Ryu et al., tables 2 to 5, for RARM, MI-F, MI-V and EOPT.
QAE_BOTTLENECKS = (3, 23, 23, 6)
QAE = {
    "A_r": (78.9, 63.4, 73.0, 76.2),
    "A_q": (78.1, 47.4, 69.7, 70.6),
    "A_nq": (80.4, 74.6, 92.0, 61.6),
    "A_nqa, 2 rounds": (80.4, 79.4, 92.3, 62.0),
    "A_nqa, 3 rounds": (80.7, 80.7, 92.0, 62.7),
    "A_nqa, 4 rounds": (80.7, 81.5, 91.7, 62.9),
    "A_nqa, 5 rounds": (80.6, 81.2, 91.3, 62.7),
    "A_nqa, 6 rounds": (80.5, 80.8, 91.0, 63.2),
}
QAE_ISOLATION_FOREST = (75.2, 82.6, 83.9, 59.5)
