// The cases of bench_recursion.py for Ascent 0.8. Usage: PROGRAM CASE FOLDER, where the folder has a CSV file of
// numbers for each type and label. It prints the seconds of the quickest of three runs, and the number of rows.
use ascent::{ascent, lattice::set::Set};
use std::time::Instant;

ascent! { struct Breaks;
    relation gone(u32); relation needs(u32, u32); relation first(u32, u32); relation next(u32, u32, u32);
    relation last(u32, u32); relation up_to(u32, u32, u32); relation answer(u32, u32);
    answer(g, g) <-- gone(g);
    up_to(g, c, s) <-- answer(g, s), first(c, s);
    up_to(g, c, t) <-- up_to(g, c, s), next(c, s, t), answer(g, t);
    answer(g, p) <-- up_to(g, c, s), last(c, s), needs(p, c);
}
ascent! { struct Control;
    relation owns(u32, u32, u32); lattice votes(u32, u32, Set<(u32, u32)>); relation answer(u32, u32);
    votes(x, y, Set::singleton((*x, *n))) <-- owns(x, y, n);
    votes(x, y, Set::singleton((*z, *n))) <-- answer(x, z), owns(z, y, n);
    answer(x, y) <-- votes(x, y, parts), if parts.iter().map(|part| part.1).sum::<u32>() > 500;
}
ascent! { struct Attack;
    relation user(u32); relation step(u32, u32); relation one(u32, u32); relation two(u32, u32);
    relation reach(u32, u32); relation has_one(u32, u32); relation has_two(u32, u32); relation answer(u32, u32);
    reach(u, u) <-- user(u);
    reach(u, b) <-- reach(u, a), step(a, b);
    reach(u, b) <-- reach(u, a), answer(a, b);
    has_one(u, d) <-- reach(u, a), one(a, d);
    has_two(u, d) <-- reach(u, a), two(a, d);
    answer(u, d) <-- has_one(u, d), has_two(u, d);
}
ascent! { struct Andersen;
    relation address(u32, u32); relation assign(u32, u32); relation load(u32, u32); relation store(u32, u32);
    relation copies(u32, u32); relation answer(u32, u32);
    answer(y, x) <-- address(y, x);
    copies(y, z) <-- assign(y, z);
    copies(y, z) <-- load(y, x), answer(x, z);
    copies(z, x) <-- store(y, x), answer(y, z);
    answer(y, x) <-- copies(y, z), answer(z, x);
}
ascent! { struct Chain;
    relation start(u32); relation step(u32, u32); relation answer(u32);
    answer(x) <-- start(x);
    answer(y) <-- answer(x), step(x, y);
}

fn read(folder: &str, name: &str) -> Vec<Vec<u32>> {
    let text = std::fs::read_to_string(format!("{folder}/{name}.csv")).unwrap();
    text.lines().map(|line| line.split(',').map(|cell| cell.parse().unwrap()).collect()).collect()
}

macro_rules! time {
    ($program:ty, $folder:expr, $($name:ident[$($column:literal),+]),+) => {{
        let (mut best, mut rows) = (f64::MAX, 0);
        for _ in 0..3 {
            let mut program = <$program>::default();
            $(program.$name = read($folder, stringify!($name)).iter().map(|row| ($(row[$column],)+)).collect();)+
            let started = Instant::now();
            program.run();
            (best, rows) = (best.min(started.elapsed().as_secs_f64()), program.answer.len());
        }
        println!("{best} {rows}");
    }};
}

fn main() {
    let arguments: Vec<String> = std::env::args().collect();
    let folder = &arguments[2];
    match arguments[1].as_str() {
        "breaks" => time!(Breaks, folder, gone[0], needs[0, 1], first[0, 1], next[0, 1, 2], last[0, 1]),
        "control" => time!(Control, folder, owns[0, 1, 2]),
        "attack" => time!(Attack, folder, user[0], step[0, 1], one[0, 1], two[0, 1]),
        "andersen" => time!(Andersen, folder, address[0, 1], assign[0, 1], load[0, 1], store[0, 1]),
        "chain" => time!(Chain, folder, start[0], step[0, 1]),
        other => panic!("There is no case {other}."),
    }
}
