site_name: pp_sdp
site_description: Storage values and nodal prices for pandapower nets
site_dir: build/site
use_directory_urls: false  # so that the pages also open from a folder, without a server
exclude_docs: /hooks/
watch: [pp_sdp, examples, CONTRIBUTING.md]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - value-a-battery.md
      - site-with-a-tariff.md
      - feeder.md
      - fleet.md
      - river.md
      - using-the-policy.md
  - Reference:
      - study.md
      - profile-files.md
      - importing.md
      - weather-from-history.md
      - nets.md
      - constraints.md
      - methods.md
      - results.md
      - figures.md
      - command-line.md
      - tables.md
      - limits.md
      - performance.md
      - api.md
  - Mathematics:
      - model.md
  - Notebooks:
      - examples/first_battery.md
      - examples/paper_cases.md
      - examples/commercial_site.md
      - examples/simbench_batteries.md
      - examples/hydro_water_values.md
      - examples/river.md
      - examples/weather_from_history.md
      - examples/own_constraint.md
  - Development:
      - CONTRIBUTING.md

# Under --strict, each of these warnings fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # web fonts would be loaded from another host
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [assets/site.css]

hooks:
  - docs/hooks/mathematics.py
  - docs/hooks/outside_files.py

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as in a repository's view of the Markdown
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 88
            show_root_heading: true
            show_root_full_path: false
            show_source: false
