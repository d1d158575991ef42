site_name: nestopt
site_description: Find the best design with a noisy simulator.
# Pages link to .html files, so that they can also be read from disk, without a server.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  # Web fonts would be fetched from the network.
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.indexes
    - navigation.tabs

# `mkdocs build --strict` turns each of these warnings into a failure.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: google
            docstring_section_style: list
            extensions: [docs/doctest_sections.py]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to:
      - Connect a simulator:
          - how-to/python-function.md
          - how-to/existing-program.md
          - how-to/pool.md
          - how-to/other-machines.md
          - how-to/cluster.md
          - how-to/dakota.md
          - how-to/irace.md
          - how-to/line-server.md
          - how-to/ask-tell.md
      - State the problem:
          - how-to/indifference.md
          - how-to/limits.md
          - how-to/percentiles.md
          - how-to/lists.md
          - how-to/scenarios.md
          - how-to/vectors.md
          - how-to/rare-outcomes.md
          - how-to/deterministic.md
          - how-to/baseline.md
          - how-to/trade-offs.md
          - how-to/known-results.md
          - how-to/custom-partition.md
      - Run a study:
          - how-to/resume.md
          - how-to/change-study.md
          - how-to/edit-model.md
          - how-to/one-model.md
          - how-to/time-limit.md
          - how-to/failures.md
          - how-to/lost-workers.md
          - how-to/windows.md
      - Use the results:
          - how-to/watch.md
          - how-to/compare.md
          - how-to/report.md
          - how-to/export.md
      - Build on nestopt:
          - how-to/embed.md
          - how-to/share.md
          - how-to/test.md
  - Reference:
      - reference/glossary.md
      - reference/spaces.md
      - reference/expressions.md
      - reference/study-file.md
      - reference/commands.md
      - reference/tables.md
      - reference/functions.md
      - reference/programs.md
      - reference/pools.md
      - reference/protocol.md
      - reference/kits.md
      - reference/host.md
      - reference/mock.md
      - reference/problems.md
      - reference/journal-format.md
  - API:
      - reference/api/index.md
      - reference/api/running.md
      - reference/api/spaces.md
      - reference/api/simulators.md
      - reference/api/methods.md
      - reference/api/results.md
      - reference/api/errors.md
      - reference/api/testing.md
      - reference/api/report.md
      - reference/api/theory.md
  - Method:
      - method/index.md
      - method/adaptive.md
      - method/parallel.md
      - method/deterministic.md
      - method/selection.md
      - method/statistics.md
      - method/scenarios.md
      - method/indifference.md
      - method/local-optimality.md
      - method/rinott.md
  - Benchmarks: benchmarks.md
  - Architecture: architecture.md
