//! The files of a folder, in the order of their names and in bounded memory.

use std::collections::BinaryHeap;
use std::ffi::OsString;
use std::ops::ControlFlow;
use std::path::Path;
use std::{fs, io};

/// A larger folder is listed again for each further batch.
const BATCH: usize = 10_240;

/// Called with each file, or with a folder and the reason why it cannot be listed.
type Visit<'a, B> = dyn FnMut(&Path, io::Result<()>) -> ControlFlow<B> + 'a;

/// Visits `path` itself unless it is a folder. Inside one, links to folders are not followed, and pipes
/// and devices are left alone.
pub(super) fn each_file<B>(path: &Path, visit: &mut Visit<'_, B>) -> ControlFlow<B> {
    if super::is_stdin(path) || !path.is_dir() {
        return visit(path, Ok(()));
    }
    let mut last = None;
    loop {
        let batch = match names_after(path, last.as_ref()) {
            Ok(batch) => batch,
            Err(error) => return visit(path, Err(error)),
        };
        let is_all = batch.len() < BATCH;
        for (name, is_folder) in batch {
            let entry = path.join(&name);
            if is_folder {
                each_file(&entry, visit)?
            } else {
                visit(&entry, Ok(()))?
            }
            last = Some(name);
        }
        if is_all {
            return ControlFlow::Continue(());
        }
    }
}

/// The first names after `last`, each with whether it is a folder.
fn names_after(folder: &Path, last: Option<&OsString>) -> io::Result<Vec<(OsString, bool)>> {
    let mut first = BinaryHeap::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let (name, kind) = (entry.file_name(), entry.file_type()?);
        let is_wanted = kind.is_dir() || kind.is_file() || (kind.is_symlink() && entry.path().is_file());
        let is_beyond = first.len() == BATCH && first.peek().is_some_and(|(end, _)| name > *end);
        if is_wanted && !is_beyond && last.is_none_or(|last| name > *last) {
            if first.len() == BATCH {
                first.pop();
            }
            first.push((name, kind.is_dir()));
        }
    }
    Ok(first.into_sorted_vec())
}
