"""The works that a Methods paragraph may cite, by the words that cite them."""

REFERENCES = {
    "Barnard and Rubin, 1999": "Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of "
    "freedom with multiple imputation. Biometrika 86, 948-955.",
    "Bartlett, Seaman, White and Carpenter, 2015": "Bartlett, J. W., Seaman, S. R., White, I. R. "
    "and Carpenter, J. R. (2015). Multiple imputation of covariates by fully conditional "
    "specification: accommodating the substantive model. Statistical Methods in Medical Research "
    "24, 462-487.",
    "Bell and McCaffrey, 2002": "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in "
    "standard errors for linear regression with multi-stage samples. Survey Methodology 28, "
    "169-181.",
    "Cameron, Gelbach and Miller, 2011": "Cameron, A. C., Gelbach, J. B. and Miller, D. L. (2011). "
    "Robust inference with multiway clustering. Journal of Business & Economic Statistics 29, "
    "238-249.",
    "Carvalho, Polson and Scott, 2010": "Carvalho, C. M., Polson, N. G. and Scott, J. G. (2010). "
    "The horseshoe estimator for sparse signals. Biometrika 97, 465-480.",
    "Chernozhukov, Fernández-Val and Melly, 2013": "Chernozhukov, V., Fernández-Val, I. and Melly, "
    "B. (2013). Inference on counterfactual distributions. Econometrica 81, 2205-2268.",
    "Chernozhukov and Hansen, 2005": "Chernozhukov, V. and Hansen, C. (2005). An IV model of "
    "quantile treatment effects. Econometrica 73, 245-261.",
    "Chernozhukov and Hansen, 2008": "Chernozhukov, V. and Hansen, C. (2008). Instrumental "
    "variable quantile regression: a robust inference approach. Journal of Econometrics 142, "
    "379-398.",
    "Feldman and Kowal, 2023": "Feldman, J. and Kowal, D. R. (2023). Bayesian quantile regression "
    "with subset selection: a decision analysis perspective. arXiv:2311.02043, whose earlier "
    "versions have the subtitle 'a posterior summarization perspective'.",
    "Firpo, 2007": "Firpo, S. (2007). Efficient semiparametric estimation of quantile treatment "
    "effects. Econometrica 75, 259-276.",
    "Firpo, Fortin and Lemieux, 2018": "Firpo, S., Fortin, N. M. and Lemieux, T. (2018). "
    "Decomposing wage distributions using recentered influence function regressions. Econometrics "
    "6, 28.",
    "Foreman-Mackey et al., 2013": "Foreman-Mackey, D., Hogg, D. W., Lang, D. and Goodman, J. "
    "(2013). emcee: the MCMC hammer. Publications of the Astronomical Society of the Pacific 125, "
    "306-312.",
    "Gardeazabal and Ugidos, 2004": "Gardeazabal, J. and Ugidos, A. (2004). More on identification "
    "in detailed wage decompositions. Review of Economics and Statistics 86, 1034-1036.",
    "Graham, Pinto and Egel, 2012": "Graham, B. S., Pinto, C. C. de X. and Egel, D. (2012). "
    "Inverse probability tilting for moment condition models with missing data. Review of Economic "
    "Studies 79, 1053-1079.",
    "Hahn, Murray and Carvalho, 2020": "Hahn, P. R., Murray, J. S. and Carvalho, C. M. (2020). "
    "Bayesian regression tree models for causal inference: regularization, confounding, and "
    "heterogeneous effects. Bayesian Analysis 15, 965-1056.",
    "Kaplan and Sun, 2017": "Kaplan, D. M. and Sun, Y. (2017). Smoothed estimating equations for "
    "instrumental variables quantile regression. Econometric Theory 33, 105-157.",
    "Koenker and Bassett, 1978": "Koenker, R. and Bassett, G. (1978). Regression quantiles. "
    "Econometrica 46, 33-50.",
    "Lazarus, Lewis, Stock and Watson, 2018": "Lazarus, E., Lewis, D. J., Stock, J. H. and Watson, "
    "M. W. (2018). HAR inference: recommendations for practice. Journal of Business & Economic "
    "Statistics 36, 541-559.",
    "Portnoy, 2003": "Portnoy, S. (2003). Censored regression quantiles. Journal of the American "
    "Statistical Association 98, 1001-1012.",
    "Rubin, 1987": "Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
    "Woodruff, 1952": "Woodruff, R. S. (1952). Confidence intervals for medians and other position "
    "measures. Journal of the American Statistical Association 47, 635-646.",
    "Yang, Wang and He, 2016": "Yang, Y., Wang, H. J. and He, X. (2016). Posterior inference in "
    "Bayesian quantile regression with asymmetric Laplace likelihood. International Statistical "
    "Review 84, 327-344.",
    "Zhang and Zhang, 2014": "Zhang, C.-H. and Zhang, S. S. (2014). Confidence intervals for low "
    "dimensional parameters in high dimensional linear models. Journal of the Royal Statistical "
    "Society B 76, 217-242.",
}


def cited(text: str) -> tuple[str, ...]:
    """Return the works that a text cites, in order."""
    return tuple(sorted(entry for key, entry in REFERENCES.items() if key in text))
