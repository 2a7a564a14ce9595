site_name: vssframe
theme: readthedocs
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
hooks: [docs/components.py]
markdown_extensions: [tables, fenced_code]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            heading_level: 2
            show_root_heading: true
            show_source: false
nav:
  - Start:
      - index.md
      - results.md
      - starts.md
  - Fitting to data:
      - fitting-tutorial.md
      - data.md
      - accuracy.md
      - coverage.md
      - moments.md
      - likelihoods.md
      - constraints.md
  - Tuning a simulation:
      - simulation-tutorial.md
      - simulation-models.md
      - black-boxes.md
      - differences.md
  - Choice models:
      - mixed-logit-tutorial.md
      - mixed-logit.md
      - mixed-logit-data.md
      - mixed-logit-columns.md
      - mixed-logit-classes.md
      - mixed-logit-draws.md
      - mixed-logit-xlogit.md
      - mixed-logit-saved-fits.md
      - mixed-logit-speed.md
  - Complementarity:
      - lcp-tutorial.md
      - lcp.md
  - Writing plugins:
      - plugins.md
      - slots.md
      - problems.md
      - bench.md
      - reproduction.md
  - For every problem:
      - methods.md
      - composing.md
      - scaling-out.md
      - checkpoints.md
      - speed.md
      - limits.md
  - Reference:
      - components.md
      - api.md
      - architecture.md
      - contributing.md
