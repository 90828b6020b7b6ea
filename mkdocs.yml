site_name: covary
site_description: Dependent inputs for stochastic simulation, on JAX.
site_dir: build/site
theme: readthedocs
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            show_source: false
            show_bases: false
            merge_init_into_class: true
            filters: ["!^_"]
            docstring_options:
              warnings: false
validation:
  links:
    not_found: info # the examples are beside the manual, and not in it
    anchors: warn
nav:
  - Tutorial: index.md
  - Guides:
      - guides/queue.md
      - guides/wind-and-rivers.md
      - guides/load.md
      - guides/risk.md
      - guides/files.md
      - guides/checking.md
      - guides/studies.md
      - guides/training.md
      - guides/loops.md
      - guides/parallel.md
      - guides/choosing.md
  - Reference:
      - reference/papers.md
      - reference/marginals.md
      - reference/models.md
      - reference/copulas.md
      - reference/processes.md
      - reference/vectors.md
      - reference/fitting.md
      - reference/time.md
      - reference/memory.md
      - reference/learned.md
      - reference/arrivals.md
      - reference/coordinates.md
      - reference/checking.md
      - reference/tables.md
      - reference/sampling.md
      - reference/replications.md
      - reference/studies.md
      - reference/simulators.md
      - reference/loops.md
      - reference/gradients.md
      - reference/training.md
      - reference/devices.md
      - reference/workers.md
      - reference/command-line.md
      - reference/limits.md
      - reference/api.md
  - About: [performance.md, architecture.md, contributing.md]
