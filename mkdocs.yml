site_name: icefold
site_description: Numerical bifurcation analysis of marine ice sheets
use_directory_urls: false  # so that the pages open from a folder, without a server
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from elsewhere
extra_css: [site.css]
hooks: [docs/typeset.py]
exclude_docs: |
  typeset.py
  __pycache__/
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
nav:
  - index.md
  - Tutorials: [install.md, tutorial.md, twin.md]
  - How-to guides: [any-glacier.md, overshoot.md, sensitivity.md, lock.md, own-model.md, noise.md, shelf.md, mechanism.md, mpi.md]
  - Explanation: [model.md, plan-view.md, transport.md, glaciers.md, glaciers-in-plan.md, tipping.md, moving-bed.md, cycles.md, methods.md]
  - Reference: [commands.md, cases.md, tables.md, results.md, python.md, reference.md, glossary.md, benchmarks.md, architecture.md]
