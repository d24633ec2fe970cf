"""Decision rules: class residuals, Gaussian Bayes and the support vector machine."""
