# add_subdirectory() this folder, then target_link_libraries(your_firmware apnea::apnea).
cmake_minimum_required(VERSION 3.16)
project(apnea VERSION @VERSION@ LANGUAGES C)

file(GLOB sources CONFIGURE_DEPENDS src/*.c)
add_library(apnea STATIC ${sources})
add_library(apnea::apnea ALIAS apnea)
target_include_directories(apnea PUBLIC src)
target_compile_features(apnea PUBLIC c_std_99)

if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang")
    # The same floats on every target. Fast math would remove the tests for NaN.
    target_compile_options(apnea PRIVATE -fno-fast-math -ffp-contract=off -fno-math-errno
                                         -ffunction-sections -fdata-sections)
    target_link_libraries(apnea PUBLIC m)
endif()
