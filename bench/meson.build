subdir('validation')
subdir('worker')
