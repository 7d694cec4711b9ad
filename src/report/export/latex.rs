//! Tables as LaTeX, and a document that holds every table and figure.

use std::ops::Range;

use crate::report::page::{Page, Section};
use crate::report::table::{Column, Kind, row_count};
use crate::terminal::printable;

/// A column of text is wrapped if a cell has more characters than this.
const LONGEST_CELL: usize = 40;
/// A table with more characters in a row is shrunk to the width of the text.
const LONGEST_ROW: usize = 60;
/// A table with more lines is continued in another float, since a float cannot cross a page.
const MOST_LINES: usize = 40;

const PREAMBLE: &str = r"% LaTeX cannot read SVG, so convert the figures first:
%   for f in *.svg; do rsvg-convert --format pdf --output ${f%.svg}.pdf $f; done
%   pdflatex leadlag.tex
\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{booktabs}
\usepackage{graphicx}
\extrafloats{500}
\newcommand{\chart}[1]{\IfFileExists{#1.pdf}%
  {\sbox0{\includegraphics[scale=0.9]{#1.pdf}}%
   \ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi
   \ifdim\ht0>0.85\textheight\sbox0{\resizebox{!}{0.85\textheight}{\usebox0}}\fi
   \usebox0}%
  {\fbox{Convert \texttt{#1.svg} to PDF to show it here.}}}
\begin{document}
";

/// The command for a character that LaTeX would misread, or that pdfLaTeX lacks in text.
fn command_for(letter: char) -> Option<&'static str> {
    Some(match letter {
        '\\' => r"\textbackslash{}",
        '{' => r"\{",
        '}' => r"\}",
        '$' => r"\$",
        '&' => r"\&",
        '#' => r"\#",
        '%' => r"\%",
        '_' => r"\_",
        '^' => r"\^{}",
        '~' => r"\~{}",
        '`' => r"\`{}",
        '<' => r"\textless{}",
        '>' => r"\textgreater{}",
        '|' => r"\textbar{}",
        '"' => r"\texttt{\char34}",
        // At the start of a row, these would be read as arguments of the `\\` before it.
        '[' => "{[}",
        '*' => "{*}",
        '…' => r"\ldots{}",
        '−' => "$-$",
        '±' => r"$\pm$",
        '√' => r"$\surd$",
        '≤' => r"$\leq$",
        '≥' => r"$\geq$",
        '←' => r"$\leftarrow$",
        '→' => r"$\rightarrow$",
        'Σ' => r"$\Sigma$",
        _ => return None,
    })
}

/// Whether pdfLaTeX's default fonts have a character.
fn is_in_default_fonts(letter: char) -> bool {
    letter.is_ascii()
        || "–—‘’“”£€".contains(letter)
        || ('À'..='ž').contains(&letter) && !"ÐÞðþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų".contains(letter)
}

/// Text that LaTeX prints as it is. A character that pdfLaTeX lacks appears there as its code point.
fn escaped(text: &str) -> String {
    let mut latex = String::new();
    for letter in printable(text).chars() {
        match command_for(letter) {
            Some(command) => latex += command,
            // Two of these in a row would become one dash or quotation mark.
            None if "-'".contains(letter) && latex.ends_with(letter) => {
                latex += &format!("{{}}{letter}");
            }
            None if is_in_default_fonts(letter) => latex.push(letter),
            None => {
                let code = u32::from(letter);
                latex += &format!(r"{{\ifdefined\Uchar {letter}\else[U+{code:04X}]\fi}}");
            }
        }
    }
    latex
}

fn cell(column: &Column, row: usize) -> String {
    let text = &column.shown[row];
    match column.kind {
        Kind::Text => escaped(text),
        Kind::Number => text.replace('-', "$-$"),
        Kind::Stars if text.is_empty() => String::new(),
        Kind::Stars => format!("$^{{{text}}}$"),
    }
}

fn longest_cell(column: &Column) -> usize {
    column.shown.iter().map(|cell| cell.chars().count()).max().unwrap_or(0)
}

fn alignment(column: &Column) -> &'static str {
    match column.kind {
        Kind::Text if longest_cell(column) > LONGEST_CELL => "p{7cm}",
        Kind::Text => "l",
        Kind::Number => "r",
        Kind::Stars => "@{}l",
    }
}

/// A long heading over numbers is stacked, two words to a line, to keep its column narrow.
fn heading(column: &Column) -> String {
    let words: Vec<String> = column.heading.split(' ').map(escaped).collect();
    if column.kind != Kind::Number || words.len() <= 2 {
        return words.join(" ");
    }
    let lines: Vec<String> = words.chunks(2).map(|line| line.join(" ")).collect();
    format!(r"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{}\end{{tabular}}", lines.join(r"\\"))
}

/// The rows of each float.
fn parts(columns: &[Column]) -> Vec<Range<usize>> {
    let (mut parts, mut start, mut lines) = (Vec::new(), 0, 0);
    for row in 0..row_count(columns) {
        let longest = columns.iter().map(|column| column.shown[row].chars().count()).max();
        let height = longest.unwrap_or(0).div_ceil(LONGEST_CELL).max(1);
        if row > start && lines + height > MOST_LINES {
            parts.push(start..row);
            (start, lines) = (row, 0);
        }
        lines += height;
    }
    parts.push(start..row_count(columns));
    parts
}

fn tabular(columns: &[Column], rows: Range<usize>) -> String {
    let line = |cell: &dyn Fn(&Column) -> String| {
        Vec::from_iter(columns.iter().map(cell)).join(" & ") + " \\\\\n"
    };
    format!(
        "\\begin{{tabular}}{{{}}}\n\\toprule\n{}\\midrule\n{}\\bottomrule\n\\end{{tabular}}",
        String::from_iter(columns.iter().map(alignment)),
        line(&heading),
        String::from_iter(rows.map(|row| line(&|column| cell(column, row))))
    )
}

/// A `table` environment for `\input`, with the label `tab:` and then `stem`.
pub fn table(stem: &str, title: &str, note: &str, columns: &[Column]) -> String {
    let width = |column: &Column| 2 + longest_cell(column).max(column.heading.len());
    let is_wide = columns.iter().map(width).sum::<usize>() > LONGEST_ROW;
    let mut latex = "% This needs the packages booktabs and graphicx.\n".to_owned();
    for rows in parts(columns) {
        let caption = match rows.start {
            0 => {
                format!("\\caption{{{}. {}}}\n\\label{{tab:{stem}}}", escaped(title), escaped(note))
            }
            _ => r"Table~\thetable, continued.\par".to_owned(),
        };
        let mut body = tabular(columns, rows);
        if is_wide {
            let limit = r"\ifdim\width>\linewidth\linewidth\else\width\fi";
            body = format!("\\resizebox{{{limit}}}{{!}}{{%\n{body}}}");
        }
        latex += &format!(
            "\\begin{{table}}[htbp]\n\\centering\n{caption}\n\\medskip\n{body}\n\\end{{table}}\n"
        );
    }
    latex
}

/// A document that takes in the exported files, in the report's order.
pub struct Document(String);

impl Document {
    pub fn new(page: &Page) -> Self {
        let (span, version) = (escaped(&page.span), page.version);
        Self(format!("{PREAMBLE}\\noindent {span} Made by leadlag {version}.\n"))
    }

    pub fn add_section(&mut self, section: &Section) {
        // A new page also makes LaTeX place the floats of the section before.
        let page_break = if self.0.contains("\n\\section") { "\\clearpage" } else { "" };
        self.0 += &format!("\n{page_break}\n\\section*{{{}}}\n", escaped(&section.title));
        for verdict in &section.verdicts {
            self.0 += &format!("\\noindent {}\\par\n", escaped(verdict));
        }
    }

    pub fn add_figure(&mut self, stem: &str, title: &str, note: &str) {
        self.0 += &format!(
            "\\begin{{figure}}[htbp]\n\\centering\n\\chart{{{stem}}}\n\\caption{{{}. {}}}\n\\label{{fig:{stem}}}\n\\end{{figure}}\n",
            escaped(title),
            escaped(note)
        );
    }

    pub fn add_table(&mut self, stem: &str) {
        self.0 += &format!("\\input{{{stem}.tex}}\n");
    }

    pub fn finish(self) -> String {
        self.0 + "\\end{document}\n"
    }
}
