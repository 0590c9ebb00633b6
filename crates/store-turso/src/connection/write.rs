//! One write, and what came of it.

use libsql::Value;

/// One statement that is atomic by itself. A revocation returns 1 for each row that was live, and 0
/// for each other.
pub(crate) struct Write {
    pub(crate) sql: &'static str,
    pub(crate) values: Vec<Value>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Affected {
    pub(crate) rows: u64,
    /// For a revocation: how many of those rows were live.
    pub(crate) live_rows: u64,
}

impl Write {
    pub(crate) fn returns_rows(&self) -> bool {
        self.sql.contains("RETURNING")
    }

    /// About how many bytes it takes.
    pub(crate) fn size(&self) -> usize {
        let values = self.values.iter().map(|value| value.as_text().map_or(8, String::len));
        self.sql.len() + values.sum::<usize>()
    }
}

impl Affected {
    pub(crate) fn add_row(&mut self, returned: i64) {
        self.rows += 1;
        self.live_rows += returned.unsigned_abs();
    }
}
