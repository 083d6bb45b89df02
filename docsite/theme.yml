# Zensical's settings. The builder adds the title and the navigation from settings.ini.
use_directory_urls: false
validation: false # links.py checks the finished pages instead
copyright: Apache-2.0
extra_css: [assets/katex/katex.min.css, assets/site.css]
extra_javascript: [assets/katex/katex.min.js, assets/maths.js]
markdown_extensions:
  - attr_list
  - toc: { permalink: true, toc_depth: 3 }
theme:
  font: false
  logo: assets/logo.svg
  favicon: assets/logo.svg
  features:
    - content.code.copy
    - navigation.footer
    - navigation.prune
    - navigation.sections
    - navigation.tabs
    - navigation.tabs.sticky
    - toc.follow
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: custom
      accent: custom
      toggle: { icon: lucide/sun, name: Switch to dark mode }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: custom
      accent: custom
      toggle: { icon: lucide/moon, name: Switch to light mode }
