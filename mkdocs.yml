site_name: svjax
site_description: Stochastic volatility models with leverage, in JAX
strict: true
use_directory_urls: false
hooks: [docs/site/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false # it would come from the network
  navigation_depth: 2
extra_css: [site/style.css]
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 2}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/site/signatures.py]
            docstring_options:
              warnings: false
              returns_multiple_items: false
              returns_named_value: false
            docstring_section_style: list
            inherited_members: true
            filters: ["!^_", "!^(record|pooled|rules)$"]
            separate_signature: true
            show_root_heading: true
            show_source: false
            show_bases: false
            show_overloads: false
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Glossary: glossary.md
  - How to:
      - how-to/read-prices.md
      - how-to/forecast.md
      - how-to/backtest.md
      - how-to/stress-test.md
      - how-to/portfolio.md
      - how-to/fit.md
      - how-to/test-models.md
      - how-to/regressors.md
      - how-to/factor-model.md
      - how-to/monte-carlo.md
      - how-to/posterior.md
      - how-to/own-model.md
      - how-to/jax.md
  - Models and methods:
      - features.md
      - choosing.md
      - models.md
      - regressors.md
      - tests.md
      - bayes.md
      - factors.md
      - factor-posteriors.md
      - own-models.md
      - functional.md
      - scaling.md
  - Forecasts and risk: [input-files.md, pool.md, risk.md, forecasts.md, portfolios.md]
  - Notebooks:
      - notebooks/1-first-fit.md
      - notebooks/2-estimators.md
      - notebooks/3-monte-carlo.md
      - notebooks/4-bayes.md
      - notebooks/5-factor-model.md
      - notebooks/6-jax-and-numpyro.md
      - notebooks/7-regressors-and-stress.md
      - notebooks/8-own-models.md
  - API reference:
      - api.md
      - reference/data.md
      - reference/models.md
      - reference/estimators.md
      - reference/fits.md
      - reference/backtests.md
      - reference/tests.md
      - reference/studies.md
      - reference/posteriors.md
      - reference/functional.md
      - reference/plots.md
  - Evidence:
      - benchmarks.md
      - reproduction/index.md
      - reproduction/asv.md
      - reproduction/almsv.md
      - reproduction/iqml.md
      - reproduction/svlp.md
      - reproduction/factor.md
  - More: [migrating.md, saving.md, changelog.md, architecture.md]
