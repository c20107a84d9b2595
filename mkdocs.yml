# `python run.py docs` builds the manual into site/.
site_name: bqrss
site_description: Bayesian quantile regression with subset selection
use_directory_urls: false  # so that site/index.html opens without a server
strict: true
validation:
  omitted_files: warn
  anchors: warn

nav:
  - Home: index.md
  - First steps:
      - Walkthrough: walkthrough.md
      - Tables: tables.md
      - Formulas and data: data.md
      - Models: models.md
      - Migrating: migrating.md
      - Recipes: recipes.md
  - Further uses:
      - Clusters and groups: groups.md
      - Wide data: wide.md
      - Censoring: censoring.md
      - Missing values: missing.md
      - Instruments: instruments.md
      - Whole distributions: distributions.md
      - Imported draws: imports.md
  - Evidence:
      - Method: method.md
      - Computation: computation.md
      - Performance: performance.md
      - Study: study.md
  - Look-up:
      - Terms: terms.md
      - API at a glance: api.md
      - API reference: reference.md
      - Data sets: datasets.md
      - Changelog: changelog.md
      - Architecture: architecture.md

theme:
  name: readthedocs
  highlightjs: false  # it would come from another host
  navigation_depth: 3

hooks: [docs/site/outside.py]
exclude_docs: site/
extra_css: [style.css]
markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
