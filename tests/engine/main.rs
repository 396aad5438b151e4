//! The engine, held against the sequential run, and that against a plain heap. The modules are the library's folders;
//! they make one program, so that each model compiles the engine once.

mod support {
    pub mod case;
    pub mod chaos;
    pub mod harness;
}

mod model {
    mod context;
    mod ties;
}

mod kernel {
    mod faults;
    mod memory;
    mod standstill;
    mod timers;
    mod trace;
}

mod executor {
    mod check;
    mod doomed;
    mod flow_control;
    mod modes;
    mod oracle;
    mod saving;
    mod windows;
}

mod balance;

mod run {
    mod resume;
    mod settings;
    mod soak;
    mod stopping;
    mod threads;
}

mod checkpoint {
    mod damage;
    mod files;
    mod soak;
}

mod live;
