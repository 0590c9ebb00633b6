//! One write, and what came of it.

use libsql::Value;

/// One statement that is atomic by itself. It may return a number for each row that it changed.
pub(crate) struct Write {
    pub(crate) sql: &'static str,
    pub(crate) values: Vec<Value>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Changes {
    pub(crate) rows: u64,
    /// The sum of what the rows returned.
    pub(crate) counted: u64,
}

impl Write {
    pub(crate) fn returns_rows(&self) -> bool {
        self.sql.contains(" RETURNING ")
    }

    /// About how many bytes it takes.
    pub(crate) fn size(&self) -> usize {
        let values = self.values.iter().map(|value| value.as_text().map_or(8, String::len));
        self.sql.len() + values.sum::<usize>()
    }
}

impl Changes {
    pub(crate) fn add_row(&mut self, returned: i64) {
        self.rows += 1;
        self.counted += returned.unsigned_abs();
    }
}
