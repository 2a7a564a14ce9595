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
  - index.md
  - data.md
  - moments.md
  - constraints.md
  - methods.md
  - composing.md
  - accuracy.md
  - Simulations:
      - simulation-tutorial.md
      - black-boxes.md
      - differences.md
  - scaling-out.md
  - checkpoints.md
  - lcp.md
  - Mixed logit:
      - mixed-logit.md
      - mixed-logit-tutorial.md
      - mixed-logit-data.md
      - mixed-logit-columns.md
      - mixed-logit-draws.md
      - mixed-logit-xlogit.md
      - mixed-logit-saved-fits.md
      - mixed-logit-speed.md
  - Benchmarks:
      - bench.md
      - speed.md
      - reproduction.md
  - Extending:
      - plugins.md
      - problems.md
      - architecture.md
      - contributing.md
  - Reference:
      - components.md
      - api.md
      - limits.md
