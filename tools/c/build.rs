//! Names the shared library as `install` does, so that programs find it under that name.

fn main() {
    match std::env::var("CARGO_CFG_TARGET_OS").as_deref() {
        Ok("linux") => println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libwarpline.so.0"),
        Ok("macos") => println!("cargo::rustc-link-arg-cdylib=-Wl,-install_name,@rpath/libwarpline.0.dylib"),
        _ => {}
    }
    println!("cargo::rerun-if-changed=build.rs");
}
