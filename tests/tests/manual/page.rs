//! As much Markdown as the manual's tests need.

use std::path::PathBuf;

use e2e::project_root;

const NOT_RUN: &str = "<!-- not run:";

pub(crate) struct Page {
    pub(crate) name: String,
    pub(crate) path: PathBuf,
    /// All that is outside the fences.
    prose: String,
    blocks: Vec<Block>,
}

struct Block {
    language: String,
    code: String,
    is_run: bool,
}

impl Page {
    /// The pages at the top of the checkout and in `docs`.
    pub(crate) fn all() -> Vec<Self> {
        let root = project_root().canonicalize().expect("the checkout");
        let files =
            [root.clone(), root.join("docs")].into_iter().flat_map(|it| it.read_dir().expect("a folder"));
        let mut paths: Vec<PathBuf> = files.map(|file| file.expect("a file").path()).collect();
        paths.retain(|path| path.extension().is_some_and(|extension| extension == "md"));
        paths.sort();
        paths.into_iter().map(Self::read).collect()
    }

    /// The blocks that can be run, as one script.
    pub(crate) fn script(&self) -> Option<String> {
        let script: String =
            self.blocks.iter().filter(|block| block.is_run).map(|block| &*block.code).collect();
        (!script.is_empty()).then_some(script)
    }

    /// The lines of shell and YAML blocks, and the code within sentences.
    pub(crate) fn commands(&self) -> Vec<String> {
        let blocks = self.blocks.iter().filter(|block| matches!(&*block.language, "sh" | "yaml"));
        let lines: String = blocks.map(|block| block.code.replace("\\\n", " ")).collect();
        let spans = self.prose.split('`').skip(1).step_by(2);
        lines.lines().chain(spans).map(String::from).collect()
    }

    pub(crate) fn links(&self) -> impl Iterator<Item = &str> {
        self.prose.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0))
    }

    /// Whether a heading has this anchor, by GitHub's rule.
    pub(crate) fn has_anchor(&self, anchor: &str) -> bool {
        let headings = self.prose.lines().filter(|line| line.starts_with('#'));
        headings.map(|line| line.trim_start_matches('#').trim().to_lowercase()).any(|heading| {
            heading
                .replace(' ', "-")
                .chars()
                .filter(|&it| it.is_alphanumeric() || "-_".contains(it))
                .eq(anchor.chars())
        })
    }

    fn read(path: PathBuf) -> Self {
        let text = std::fs::read_to_string(&path).expect("a page");
        let name = path.file_name().expect("a name").to_string_lossy().into_owned();
        let mut page = Self { name, path, prose: String::new(), blocks: Vec::new() };
        let mut lines = text.lines();
        while let Some(line) = lines.next() {
            let Some(language) = line.trim_start().strip_prefix("```") else {
                page.prose.extend([line, "\n"]);
                continue;
            };
            let is_excused =
                page.prose.trim_end().lines().next_back().is_some_and(|it| it.trim().starts_with(NOT_RUN));
            let code = lines.by_ref().take_while(|line| line.trim() != "```").flat_map(|line| [line, "\n"]);
            page.blocks.push(Block {
                language: language.into(),
                code: code.collect(),
                is_run: language == "sh" && !is_excused,
            });
            // An excuse holds for one block.
            page.prose.push_str("(block)\n");
        }
        page
    }
}
