"""What is known of a composed family by its expression, however it was built or unpickled."""

# Users' definitions cannot take a built-in name, so an expression identifies its family.
SHORT_NAMES = {
    "alpha_power(Exponential)": "APE",
    "alpha_power(ExtendedExponential)": "APTEE",
    "alpha_power(Lindley)": "APTL",
    "alpha_power(Weibull)": "APTW",
    "alpha_power(BurrIII)": "APTEBII",
    "alpha_power(Erlang)": "APEr",
    "alpha_power(Gamma)": "APGamma",
    "exponentiated(APE)": "EAPE",
    "exponentiated(Exponential)": "ExpExponential",
    "marshall_olkin(Exponential)": "MOE",
    "transmuted(ExpExponential)": "TGE",
    "odd_log_logistic(ExpExponential)": "GOLLE",
    "exponentiated(MOE)": "EMOE",
    "marshall_olkin(odd_log_logistic(Exponential))": "MOLE",
    "alpha_log(Weibull)": "ALTW",
    "lindley_generated(Weibull)": "LindleyWeibull",
    "beta_generated(Exponential)": "BetaExponential",
    "exponentiated(odd_half_logistic(Exponential))": "OEHLE",
}
