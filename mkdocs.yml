site_name: svjax
strict: true
use_directory_urls: false
hooks: [docs/site.py]
exclude_docs: |
  site*.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [site.css]
markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 2}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/site_signatures.py]
            docstring_options:
              warnings: false
              returns_multiple_items: false
              returns_named_value: false
            docstring_section_style: list
            inherited_members: true
            filters: ["!^_", "!^record$"]
            separate_signature: true
            show_root_heading: true
            show_source: false
            show_bases: false
            show_overloads: false
nav:
  - index.md
  - Forecasts and risk: [pool.md, input-files.md, risk.md, forecasts.md, portfolios.md]
  - Models and inference:
      [choosing.md, models.md, regressors.md, tests.md, bayes.md, factors.md, factor-posteriors.md, scaling.md]
  - Your own models: [own-models.md, functional.md]
  - Evidence:
      - benchmarks.md
      - reproduction/index.md
      - reproduction/asv.md
      - reproduction/almsv.md
      - reproduction/iqml.md
      - reproduction/svlp.md
      - reproduction/factor.md
  - Look-up: [migrating.md, api.md, reference.md, saving.md, changelog.md, architecture.md]
