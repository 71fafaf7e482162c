#include "svg.h"

#include "output/output.h"

#include <string.h>

void svg_begin(int width, int height, const char *title)
{
    output_printf("<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' "
                  "viewBox='0 0 %d %d' font-family='sans-serif' font-size='12' fill='" MUTED "'>\n",
                  width, height, width, height);
    output_string("<title>");
    output_xml_text(title);
    output_string("</title>\n<rect width='100%' height='100%' fill='white'/>\n");
}

void svg_text(double x, double y, const char *attributes, const char *text)
{
    output_printf("<text x='%.1f' y='%.1f' %s>", x, y, attributes);
    output_xml_text(text);
    output_string("</text>\n");
}

double svg_key(double x, const char *stroke, double length, const char *name)
{
    output_printf("<path %s d='M%.1f 52h%.1f'/>\n", stroke, x, length);
    svg_text(x + length + 8, 56, "", name);
    return x + length + 28 + (double)(strlen(name) * (SVG_CHARACTER_WIDTH - 1));
}
